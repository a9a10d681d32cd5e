package load

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// maxColumns is PostgreSQL's limit.
const maxColumns = 1600

// Survey reads a whole file, and returns the table that it describes, which the caller
// must close. The path "-" is standard input.
func Survey(ctx context.Context, path string, options Options) (*Table, error) {
	allowed, err := options.notations()
	if err != nil {
		return nil, err
	}
	name := path
	if path == standardInput {
		name = "standard input"
	}
	source, err := newSource(ctx, path, options)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	t := &Table{file: &file{Options: options, source: source}}
	if err := t.survey(ctx, allowed); err != nil {
		t.Close()
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return t, nil
}

func (t *Table) note(format string, args ...any) {
	t.Notes = append(t.Notes, fmt.Sprintf(format, args...))
}

// notations returns those that the options leave open.
func (o Options) notations() ([]notation, error) {
	decimals, ok := map[string][]notation{"": rivals[0][:], "point": {decimalPoint}, "comma": {decimalComma}}[o.Decimal]
	if !ok {
		return nil, fmt.Errorf("--decimal %q: want point or comma", o.Decimal)
	}
	dates, ok := map[string][]notation{"": rivals[1][:], "dmy": {dayFirst}, "mdy": {monthFirst}}[o.Dates]
	if !ok {
		return nil, fmt.Errorf("--dates %q: want dmy or mdy", o.Dates)
	}
	if o.Header < 0 {
		return nil, errors.New("--header takes a line number, from 1")
	}
	return slices.Concat([]notation{words, clock}, decimals, dates), nil
}

func (t *Table) survey(ctx context.Context, allowed []notation) (err error) {
	if t.Name, err = t.file.tableName(); err != nil {
		return err
	}
	if t.file.AppendAt != "" {
		t.existing, err = describe(ctx, t.file.AppendAt, t.Name)
		if err != nil {
			return err
		}
	}
	if err := t.findColumns(); err != nil {
		return err
	}
	var first, last record
	err = t.file.eachRow(ctx, "reading", func(row record) error {
		t.Rows++
		if t.Rows == 1 {
			first = row
		}
		last = row
		for _, c := range t.Columns {
			c.observe(row.at(c.position), allowed)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if !t.file.AllRows {
		if err := t.checkEnds(first, last); err != nil {
			return err
		}
	}
	return t.settleColumns()
}

func (t *Table) findColumns() error {
	f := t.file
	if err := f.findSeparator(); err != nil {
		return err
	}
	above, err := f.findHeader(t.existing.has)
	if err != nil {
		return err
	}
	if len(above) > 0 {
		t.note("the header is line %d, so what is above it is left out, from %v; --header changes that", f.header.line, above[0].first())
	}
	for i, name := range f.columnNames() {
		t.Columns = append(t.Columns, &Column{Name: name, position: i, null: f.Null})
	}
	for _, declaration := range f.Types {
		cut := strings.LastIndex(declaration, "=")
		kind := slices.Index(typeNames, strings.ToLower(declaration[cut+1:]))
		if cut < 0 || kind < 0 {
			return fmt.Errorf("--type %q: want a column, = and one of %s", declaration, strings.Join(typeNames, ", "))
		}
		name := declaration[:cut]
		i := slices.IndexFunc(t.Columns, func(c *Column) bool { return c.Name == name || f.header.at(c.position).text == name })
		if i < 0 {
			return fmt.Errorf("--type %q: there is no column %q", declaration, name)
		}
		t.Columns[i].Type, t.Columns[i].declared = Type(kind), true
	}
	if t.existing == nil {
		return nil
	}
	t.earlier = f.readComment(t.existing.comment)
	return t.matchColumns()
}

var totalPattern = regexp.MustCompile(`(?i)^((grand |sub)?totals?|sum|summe|gesamt|totale|totaal|итого|合计|合計):?$`)

// checkEnds stops at a row of units below the header, which would turn columns
// into text, and at a row of totals, which would win every ranking.
func (t *Table) checkEnds(first, last record) error {
	if t.Rows < 2 {
		return nil
	}
	if at := last.first(); totalPattern.MatchString(at.text) {
		return fmt.Errorf("%v looks like a row of totals: leave it out with --skip %d, or load it with --all-rows", at, at.line)
	}
	if slices.ContainsFunc(first.fields, func(f field) bool { return isTyped(f.trimmed()) }) {
		return nil
	}
	for _, c := range t.Columns {
		if tally := c.tallies[c.best()]; !c.declared && tally.fits > 1 && tally.misfits == 1 && tally.misfit.line == first.line {
			return fmt.Errorf("%v looks like a unit or a name, above values of type %v: "+
				"leave the line out with --skip %d, make it the header with --header %[3]d, or load it with --all-rows",
				tally.misfit, tally.widest, first.line)
		}
	}
	return nil
}

func (t *Table) settleColumns() error {
	// A separator at the end of each line makes a column of nothing.
	t.Columns = slices.DeleteFunc(t.Columns, func(c *Column) bool {
		return t.file.header.at(c.position).text == "" && c.values == 0 && c.missing.line == 0 && c.target == nil
	})
	if len(t.Columns) > maxColumns {
		return fmt.Errorf("there are %d columns, and a table can have %d", len(t.Columns), maxColumns)
	}
	if t.existing != nil {
		if err := t.checkMatches(); err != nil {
			return err
		}
	}
	for _, c := range t.Columns {
		if err := t.settle(c); err != nil {
			return err
		}
		if note := c.note(); note != "" {
			t.Notes = append(t.Notes, note)
		}
	}
	return nil
}
