package e2e

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
)

// A sqlType says how to make values of a type. Few values make for many ties.
type sqlType struct {
	name, family string
	few, odd     []string // odd values are extreme or special
	many         func(*rand.Rand) string
}

func integers(limit int64) func(*rand.Rand) string {
	return func(r *rand.Rand) string { return fmt.Sprint(r.Int64N(2*limit) - limit) }
}

func decimals(places int, spread float64) func(*rand.Rand) string {
	return func(r *rand.Rand) string { return fmt.Sprintf("%.*f", places, r.NormFloat64()*spread) }
}

func instant(r *rand.Rand) string {
	return fmt.Sprintf("2020-%d-%d %d:%d", 1+r.IntN(12), 1+r.IntN(28), r.IntN(24), r.IntN(60))
}

var (
	words = strings.Fields
	texts = []string{"a", "b", "a ", "", "é"}

	sqlTypes = []sqlType{
		{"smallint", "number", words("0 1 -1 2"), words("32767 -32768"), integers(100)},
		{"integer", "number", words("0 1 -1 7 10"), words("2147483647 -2147483648"), integers(5000)},
		{"bigint", "number", words("0 1 -3 9007199254740992 9007199254740993"),
			words("9223372036854775807 -9223372036854775808 9223372036854775806"), integers(1 << 40)},
		{"numeric(7,2)", "number", words("0 0.1 0.2 0.3 -1.5"), words("NaN 99999.99"), decimals(2, 100)},
		{"numeric(4,-2)", "number", words("0 100 -300"), words("NaN 999900"), integers(9000)},
		{"numeric(30,10)", "number", words("0 0.1 1.0000000001"), words("NaN 12345678901234567890.0123456789 12345678901234567890.0123456788"), decimals(10, 1e9)},
		{"numeric", "number", words("0 0.1 0.10 0.3 2 -2.5"),
			words("NaN Infinity -Infinity 1e30 1e-30 1e300 0.33333333333333333333 0.33333333333333333334"), decimals(3, 50)},
		{"real", "number", words("0 1 2 0.5 -0 0.1"), words("NaN Infinity -Infinity 16777216 1e-30 1e30"), decimals(1, 100)},
		{"double precision", "number", words("0 1 -0 0.1 0.2 0.30000000000000004 0.3"),
			words("NaN Infinity -Infinity 1e15 1e-300 1e100 -1e18"), decimals(12, 1000)},
		{"date", "date", words("2020-01-01 2020-01-02 1999-12-31"), words("infinity -infinity 0001-01-01"), instant},
		{"time", "time", words("00:00 12:00 12:00:00.000001"), words("24:00"), instant},
		{"timestamp", "timestamp", words("2020-01-01 2020-06-01T12:00"), words("infinity -infinity"), instant},
		{"timestamptz", "timestamptz", words("2020-01-01 2020-06-01T12:00+02"), words("infinity -infinity"), instant},
		{"boolean", "boolean", words("t f"), nil, nil},
		{"text", "text", texts, nil, nil},
		{"varchar(5)", "text", texts, nil, nil},
		{"char(3)", "text", texts, nil, nil},
		{"uuid", "uuid", words("a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11 00000000-0000-0000-0000-000000000000"), nil, nil},
	}
)

type column struct {
	name string
	sqlType
	values []string // those that it holds
}

// A generator makes a table, and queries over it.
type generator struct {
	*rand.Rand
	columns []column
	params  []string
	tables  int // that it has made
}

func pick[T any](g *generator, options ...T) T { return options[g.IntN(len(options))] }

func (g *generator) chance(p float64) bool { return g.Float64() < p }

// table returns the statements that make a table with an id and random columns.
func (g *generator) table(name string, rows, width int) []string {
	definition, values := "id integer PRIMARY KEY", make([]string, rows)
	for i := range values {
		values[i] = fmt.Sprint(i)
	}
	g.columns = nil
	g.tables++
	for i := range width {
		c := column{name: fmt.Sprint(name, i), sqlType: pick(g, sqlTypes...)}
		if i < width/2 {
			c.sqlType = pick(g, sqlTypes[:9]...)
		}
		nulls, few, odd := pick(g, 0, 0, 0.03, 0.5), pick(g, 0, 0.5, 1), pick(g, 0, 0, 0.01, 0.2)
		definition += fmt.Sprintf(", %s %s", c.name, c.sqlType.name)
		if nulls == 0 && g.chance(0.5) {
			definition += " NOT NULL"
		}
		skewed := g.chance(0.2)
		for r := range values {
			value := pick(g, c.few...)
			switch {
			case g.chance(nulls):
				values[r] += ", NULL"
				continue
			case c.odd != nil && g.chance(odd):
				value = pick(g, c.odd...)
			case skewed && g.chance(0.95):
				value = c.few[0]
			case c.many != nil && !g.chance(few):
				value = c.many(g.Rand)
			}
			values[r], c.values = values[r]+", '"+value+"'", append(c.values, value)
		}
		c.values = append(c.values, c.few...)
		g.columns = append(g.columns, c)
	}
	statements := []string{"DROP TABLE IF EXISTS " + name + " CASCADE", "CREATE TABLE " + name + " (" + definition + ")"}
	target := name
	if g.chance(0.25) { // a sorted load, in which each run is a range of one column
		target = "unsorted"
		statements = append(statements, "CREATE TEMPORARY TABLE unsorted ("+definition+")")
	}
	var sorted []string
	for done := 0; done < rows; {
		run := min(rows-done, 1+g.IntN(rows))
		statements = append(statements, "INSERT INTO "+target+" VALUES ("+strings.Join(values[done:][:run], "), (")+")")
		sorted = append(sorted, fmt.Sprintf("INSERT INTO %s TABLE unsorted ORDER BY %[1]s0, id LIMIT %d OFFSET %d", name, run, done))
		done += run
	}
	if target != name {
		return slices.Concat(statements, sorted, []string{"DROP TABLE unsorted"})
	}
	return statements
}

func (g *generator) column(family string) column {
	for {
		if c := pick(g, g.columns...); family == "" || c.family == family {
			return c
		}
	}
}

// param sometimes sends a constant as a parameter.
func (g *generator) param(value, cast string) string {
	if !g.chance(0.2) {
		return "'" + value + "'" + cast
	}
	g.params = append(g.params, value)
	return fmt.Sprint("$", len(g.params), cast)
}

func (g *generator) weight() string {
	if g.chance(0.2) {
		return g.param(pick(g, "2", "-3", "0.1", "1.5"), pick(g, "::numeric", "::float8", "::real"))
	}
	return pick(g, words("2 3 (-1) 10 0.5 0.3 (-0.25) 1e-3 1e6 0.123456789 (1/3.0) 3000000000")...)
}

// sum returns a linear expression of numbers.
func (g *generator) sum(depth int) string {
	c := g.column("number").name
	switch n := g.IntN(20); {
	case depth == 0 && n < 17:
		return c
	case depth == 0:
		return fmt.Sprintf("coalesce(%s, %s)", c, pick(g, words("0 -1 0.5 1000 0.1 NULL")...))
	case n < 9:
		return "(" + g.sum(depth-1) + pick(g, " + ", " - ") + g.sum(g.IntN(depth)) + ")"
	case n < 13:
		return pick(g, g.weight, g.weight, g.weight, func() string { return "0" })() + " * " + g.sum(depth-1)
	case n < 15:
		return "(" + g.sum(depth-1) + " / " + g.weight() + ")"
	case n < 16:
		return "(" + g.sum(depth-1) + " + " + g.weight() + ")"
	case n < 17:
		return "(- " + g.sum(depth-1) + ")"
	}
	return "(" + g.sum(depth-1) + ")::" + pick(g, "numeric", "numeric", "float8", "real", "bigint", "numeric(30,1)")
}

// offset returns a column's distance from a point, which is among its values or far from them.
func (g *generator) offset() string {
	c := g.column("number")
	point := pick(g, c.values...)
	if strings.ContainsAny(point, "NI") || g.chance(0.3) { // a point is finite
		point = pick(g, words("0 2.5 -0.3 1000000 -1e12")...)
	}
	return "(" + c.name + " - " + g.param(point, pick(g, "::numeric", "::numeric", "::float8")) + ")"
}

// distance returns a sum of squares and absolute values.
func (g *generator) distance() string {
	operand := pick(g, g.offset, g.offset, func() string { return "(" + g.sum(g.IntN(2)) + ")" })()
	term := fmt.Sprintf(pick(g, "%s^2", "power(%s, 2)", "%s^2.0", "abs(%s)", "0.5 * %s^2"), operand)
	if g.chance(0.5) {
		return term + " + " + g.distance()
	}
	return term
}

// curve returns a polynomial of degree two, or one with absolute values, or the root of a distance.
func (g *generator) curve() string {
	switch c := g.column("number").name; g.IntN(8) {
	case 0:
		return "sqrt(" + g.distance() + ")"
	case 1:
		return g.sum(0) + " * " + g.sum(0)
	case 2:
		return c + " * (1 - " + g.sum(0) + ")"
	case 3:
		return g.offset() + " * " + g.offset() + " - " + g.weight() + " * " + c + " * " + c
	case 4:
		return "(" + g.sum(1) + " - (" + g.distance() + ")) / " + g.weight()
	}
	return g.distance()
}

func (g *generator) placing() string {
	return pick(g, "", " DESC", " DESC", " DESC NULLS LAST", " NULLS FIRST")
}

func (g *generator) key(first bool) string {
	c, key := g.column(""), ""
	switch {
	case c.family == "number" || g.chance(0.3) || first && (c.family == "text" || c.family == "uuid"):
		key = g.sum(g.IntN(4))
	case c.family == "date" && g.chance(0.5):
		key = c.name + pick(g, " + 3", " - date '2020-01-01'", " - "+g.column("date").name)
	case strings.HasPrefix(c.family, "time") && g.chance(0.4):
		key = pick(g, "extract(epoch FROM "+c.name+") / 3600", c.name+" - "+g.column(c.family).name, "coalesce("+c.name+", '"+c.few[0]+"')")
	default:
		key = c.name
	}
	return key + g.placing()
}

func (g *generator) keys() string {
	var keys []string
	for len(keys) == 0 || g.chance(0.3) {
		if g.tables == 1 && g.chance(0.25) { // a join falls back for a curve
			keys = append(keys, g.curve()+g.placing())
		} else {
			keys = append(keys, g.key(len(keys) == 0))
		}
	}
	return strings.Join(keys, ", ")
}

// constant returns a value to compare a column with, often of another type.
func (g *generator) constant(c column) string {
	value := pick(g, c.values...)
	switch {
	case g.chance(0.04):
		return "NULL"
	case g.chance(0.6):
		return g.param(value, "")
	case c.family == "number":
		return pick(g, func() string { return g.param(value, pick(g, "::numeric", "::float8", "::real")) }, g.weight)()
	case c.family == "text":
		return g.param(value, pick(g, "::text", "::varchar", "::char(3)"))
	case c.family == "date" || strings.HasPrefix(c.family, "timestamp"):
		return "(" + g.param(value, pick(g, "::date", "::timestamp", "::timestamptz")) + pick(g, ")", " - interval '1 day 1 hour')")
	}
	return g.param(value, "")
}

func (g *generator) condition(depth int) string {
	c, not := g.column(""), pick(g, "", "", "NOT ")
	operator := pick(g, "=", "<>", "<", "<=", ">", ">=")
	if c.family == "text" || c.family == "uuid" {
		operator = pick(g, "=", "<>")
	}
	switch n := g.IntN(20); {
	case depth > 0 && n < 17:
		return not + "(" + g.condition(depth-1) + pick(g, " AND ", " OR ") + g.condition(g.IntN(depth)) + ")"
	case depth > 0:
		return "(" + g.condition(depth-1) + ") IS " + not + pick(g, "TRUE", "FALSE")
	case n < 2:
		return c.name + " IS " + not + "NULL"
	case n < 4:
		return c.name + " " + not + "IN (" + g.constant(c) + ", " + g.constant(c) + ")"
	case n < 6:
		return c.name + " " + operator + pick(g, " ANY (", " ALL (") +
			g.param(pick(g, `{"`+pick(g, c.values...)+`","`+pick(g, c.values...)+`"}`, `{NULL,"`+c.few[0]+`"}`, "{}"), "") + ")"
	case n < 8 && c.family != "text" && c.family != "uuid":
		return c.name + " " + not + "BETWEEN " + g.constant(c) + " AND " + g.constant(c)
	case n < 9:
		return g.constant(c) + " " + operator + " " + c.name
	case n < 11:
		return g.sum(1) + " " + operator + " " + pick(g, g.weight, func() string { return g.sum(0) })()
	case n < 12 && c.family != "text" && c.family != "uuid":
		return not + "(" + c.name + ", " + g.sum(0) + ") " + operator + " (" + g.constant(c) + ", 1)"
	case c.family == "boolean" && n < 16:
		return not + c.name
	}
	return c.name + " " + operator + " " + g.constant(c)
}

func (g *generator) where() string {
	if g.chance(0.45) {
		return ""
	}
	return " WHERE " + g.condition(g.IntN(3))
}

func (g *generator) limit() string {
	k := pick(g, 0, 1, 3, 10, 16, 16, 20, 1000)
	switch g.IntN(8) {
	case 0:
		return fmt.Sprint(" LIMIT ", k, " OFFSET ", g.IntN(30))
	case 1:
		return " LIMIT " + g.param(fmt.Sprint(k), "")
	case 2:
		return fmt.Sprint(" FETCH FIRST ", k, " ROWS ONLY")
	}
	return fmt.Sprint(" LIMIT ", k)
}
