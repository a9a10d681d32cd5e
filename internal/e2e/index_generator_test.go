package e2e

import (
	"fmt"
	"strings"
)

// A term is something that an index may be sorted by, with the constants that it may meet.
type term struct {
	sql       string
	constants []string
}

// The long texts put few entries on a page, so that a small table has many pages.
const indexedTable = `
	CREATE TYPE mood AS ENUM ('low', 'fine', 'high');
	CREATE DOMAIN amount AS numeric(8, 2) CHECK (VALUE > -1000);
	CREATE TABLE x (id integer PRIMARY KEY, few smallint, many bigint NOT NULL, word text, long varchar, code char(4), price amount,
		ratio real, day date, at timestamptz, flag boolean, mood mood, span interval, tags integer[], host cidr, twin text UNIQUE)`

// indexedRows returns an INSERT of the rows with some ids. Most columns have NULLs and heavy ties.
func indexedRows(first, last int) string {
	return fmt.Sprintf(`INSERT INTO x SELECT i, nullif(i * 7 %% 5, 4), i::bigint * 7919 %% 1009 - 500,
		(ARRAY['a', 'A', 'ab', 'a%%', 'b ', 'é', 'Zoo', ''])[i %% 9] || nullif(i %% 23, 0), repeat(chr(97 + i * 3 %% 26), 150) || i %% 3,
		nullif(i %% 40, 7), nullif(i %% 300, 3) / 4.0, (ARRAY[0.1, -0.0, 'NaN', 'Infinity', i %% 50])[i %% 7]::real,
		date '2020-03-01' + nullif(i %% 60, 1), timestamptz '2020-03-07' + i %% 90 * interval '1 hour', nullif(i %% 3, 2) = 0,
		(ARRAY['high', 'low', 'fine'])[i %% 4]::mood, (ARRAY['1 day', '24 hours', '1 mon', '-3 min'])[i %% 5]::interval * (i %% 4),
		ARRAY[i %% 4, nullif(i %% 3, 0)], ('10.' || i %% 20 || '.0.0/16')::cidr, 't' || nullif(i, i / 10 * 10)
		FROM generate_series(%d, %d) i`, first, last)
}

var terms = []term{
	{"id", []string{"1", "700", "701", "1500::bigint", "3000000000", "650.5"}},
	{"few", []string{"0", "2", "'3'", "70000", "1.0"}},
	{"many", []string{"-500", "0", "17", "-3::smallint", "508"}},
	{"word", []string{"'a1'", "'A5'", "'b 2'", "'é9'", "'3'", "'b 2 '::char(5)", "'Zoo'::varchar"}},
	{"long", []string{"repeat('d', 150) || 1", "'m'", "'z'::text"}},
	{"code", []string{"'12'", "'12  '", "'3 '::varchar", "'3 '::text"}},
	{"price", []string{"0", "10.25", "10.250", "74.75", "'NaN'", "2.5::float8"}},
	{"ratio", []string{"0.1", "0.1::real", "'0.1'", "0", "'NaN'", "'Infinity'::float8", "13"}},
	{"day", []string{"'2020-03-08'", "date '2020-04-29'", "timestamp '2020-03-09 12:00'"}},
	{"at", []string{"'2020-03-08 03:00'", "date '2020-03-09'", "timestamp '2020-03-08 02:30'", "'-infinity'"}},
	{"flag", []string{"true", "'f'"}},
	{"mood", []string{"'low'", "'fine'", "'high'::mood"}},
	{"span", []string{"'1 day'", "'48 hours'", "'0'", "'30 days'"}},
	{"tags", []string{"'{1,2}'", "ARRAY[2, NULL]", "'{}'"}},
	{"host", []string{"'10.3.0.0/16'", "'10.3.0.1/16'", "inet '10.7.0.0'"}},
	{"twin", []string{"'t11'", "'t99'", "'t'"}},
	{"lower(word)", []string{"'a1'", "'zoo3'", "'b'"}},
	{"(many % 7 + few)", []string{"0", "3", "-2"}},
}

// An index is its terms, and its predicate or "".
type index struct {
	terms     []term
	predicate string
}

// index returns a new one, and the statement that makes it.
func (g *generator) index(name string) (x index, sql string) {
	var keys []string
	for _, i := range g.Perm(len(terms))[:pick(g, 1, 1, 2, 2, 3)] {
		x.terms = append(x.terms, terms[i])
		class := ""
		if terms[i].sql == "word" {
			class = pick(g, "", "", " text_pattern_ops", ` COLLATE "POSIX"`)
		}
		keys = append(keys, terms[i].sql+class+g.keyDirection())
	}
	sql = fmt.Sprintf("CREATE INDEX %s ON x (%s)", name, strings.Join(keys, ", "))
	if x.predicate = pick(g, "", "", "", "flag", "few IS NULL", "many > 100 AND mood = 'low'"); x.predicate != "" {
		sql += " WHERE " + x.predicate
	}
	return x, sql
}

func (g *generator) keyDirection() string {
	return pick(g, "", "", " DESC") + pick(g, "", "", "", " NULLS FIRST", " NULLS LAST")
}

func (g *generator) meets(t term) string {
	if g.chance(0.03) {
		return "NULL"
	}
	return pick(g, t.constants...)
}

// pins returns a condition that leaves a term few values.
func (g *generator) pins(t term) string {
	a, b := g.meets(t), g.meets(t)
	return fmt.Sprintf(pick(g, "%[1]s = %[2]s", "%[1]s = %[2]s", "%[2]s = %[1]s", "%[1]s IN (%[2]s, %[3]s)", "%[1]s IS NULL",
		"(%[1]s = %[2]s OR %[1]s IS NULL OR %[1]s = %[3]s)"), t.sql, a, b)
}

// limits returns a condition that leaves a term a range.
func (g *generator) limits(t term) string {
	if (t.sql == "word" || t.sql == "long" || t.sql == "lower(word)") && g.chance(0.4) {
		return t.sql + " LIKE " + pick(g, "'a%'", `'a\%%'`, "'a_1%'", "'é%'", "'ddd%1'", "'b 2'", "'%1'")
	}
	a, b := g.meets(t), g.meets(t)
	return fmt.Sprintf(pick(g, "%[1]s < %[2]s", "%[1]s <= %[2]s", "%[2]s < %[1]s", "%[1]s >= %[2]s AND %[1]s < %[3]s", "%[1]s BETWEEN %[2]s AND %[3]s",
		"%[1]s IS NOT NULL", "(%[1]s, id) > (%[2]s, 900)", "%[1]s > %[2]s AND %[1]s > %[3]s"), t.sql, a, b)
}

// use returns a WHERE clause and sort keys, either of which may be empty, that an index may serve.
func (g *generator) use(x index) (where, keys string) {
	var conjuncts, order []string
	pinned := g.IntN(len(x.terms) + 1)
	for _, t := range x.terms[:pinned] {
		conjuncts = append(conjuncts, g.pins(t))
	}
	if pinned < len(x.terms) && g.chance(0.5) {
		conjuncts = append(conjuncts, g.limits(x.terms[pinned]))
	}
	if x.predicate != "" && g.chance(0.9) {
		conjuncts = append(conjuncts, pick(g, x.predicate, strings.ReplaceAll(x.predicate, "100", "300"), strings.ReplaceAll(x.predicate, "100", "50")))
	}
	if g.chance(0.25) {
		conjuncts = append(conjuncts, pick(g, "id % 3 = 0", "id % 101 = 0", "word ~ '1'", "price > 60"))
	}
	for _, t := range x.terms[max(0, pinned-g.IntN(2)):] {
		order = append(order, t.sql+g.keyDirection())
	}
	if conjuncts != nil {
		where = " WHERE " + strings.Join(conjuncts, " AND ")
	}
	return where, strings.Join(order[:min(len(order), 1+g.IntN(3))], ", ")
}
