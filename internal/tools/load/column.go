package load

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// A Column is one of the table's columns.
type Column struct {
	Name string
	Type Type

	position int // among the file's fields
	notation notation
	null     []string
	declared bool    // Type is the user's, or the table's
	target   *target // when appending

	values     int64 // fields that are not missing
	missing    spot  // the first word such as NA
	tallies    [notations]tally
	disputed   [len(rivals)]spot // the first field that each pair of rivals reads differently
	firstComma spot              // the first number with a decimal comma
	commas     commaReading      // the most telling of those
}

// A tally is how a column's fields fare in one notation.
type tally struct {
	fits, misfits int64
	widest        Type
	units         units
	// The first field of each sort. One that is too wide is of the declared type's family.
	misfit, tooWide, shortYear, zoneless, twoParts, threeParts spot
}

// hopeless saves parsing the rest of a column that is plainly something else.
func (t *tally) hopeless() bool { return t.misfits > t.fits+20 }

func (t *tally) perfect() bool { return t.fits > 0 && t.misfits == 0 }

func (t *tally) add(at spot, v value) {
	t.fits++
	t.widest = max(t.widest, v.kind)
	t.units.observe(at, v)
	if v.shortYear {
		t.shortYear = cmp.Or(t.shortYear, at)
	}
	if v.kind != Timestamptz {
		t.zoneless = cmp.Or(t.zoneless, at)
	}
	if v.kind == Time && !strings.ContainsAny(at.text, "Mm") {
		if strings.Count(at.text, ":") == 1 {
			t.twoParts = cmp.Or(t.twoParts, at)
		} else {
			t.threeParts = cmp.Or(t.threeParts, at)
		}
	}
}

// isNull takes "" among text for the empty string, as COPY does.
func (c *Column) isNull(f field) bool {
	if c.Type != Text {
		return isMissing(f.trimmed()) || slices.Contains(c.null, f.trimmed())
	}
	if c.target != nil && !c.target.Textual && f.text == "" {
		return true
	}
	return f == field{} || slices.Contains(c.null, f.text)
}

// parse reads a field, in more spellings if the type is known.
func (c *Column) parse(n notation, s string) value {
	if !c.declared {
		return n.parse(s)
	}
	return c.Type.narrow(n.parse(c.Type.respell(s)))
}

// observe tries a field in each notation that the options allow.
func (c *Column) observe(at spot, allowed []notation) {
	if at.text == "" || slices.Contains(c.null, at.text) {
		return
	}
	if isMissing(at.text) {
		c.missing = cmp.Or(c.missing, at)
		return
	}
	c.values++
	var read [notations]string
	for _, n := range allowed {
		t := &c.tallies[n]
		if t.hopeless() {
			continue
		}
		v := c.parse(n, at.text)
		if v.kind == Text || c.declared && c.Type.family() != v.kind.family() || !c.declared && v.code {
			t.misfits++
			t.misfit = cmp.Or(t.misfit, at)
			continue
		}
		t.add(at, v)
		read[n] = v.text
		if c.declared && !c.Type.holds(v.kind) {
			t.tooWide = cmp.Or(t.tooWide, at)
		}
		if n == decimalComma && strings.Contains(at.text, ",") {
			c.firstComma = cmp.Or(c.firstComma, at)
			c.commas = max(c.commas, readComma(at.text))
		}
	}
	for i, pair := range rivals {
		if read[pair[0]] != read[pair[1]] {
			c.disputed[i] = cmp.Or(c.disputed[i], at)
		}
	}
}

// best returns the first of the notations that fit the most fields.
func (c *Column) best() (best notation) {
	for n := range notations {
		if c.tallies[n].fits > c.tallies[best].fits {
			best = n
		}
	}
	return best
}

// unit returns what a settled column's numbers are in, if anything.
func (c *Column) unit() string {
	if c.Type == Text {
		return ""
	}
	return c.tallies[c.notation].units.unit
}

func (c *Column) doesNotFit(at spot) error {
	if c.target != nil {
		return fmt.Errorf("%v does not fit column %s, of type %s: correct it, read it as NULL with --null, "+
			"leave the line out with --skip %d, or change the type with ALTER TABLE", at, c.Name, c.target.TypeName, at.line)
	}
	return fmt.Errorf("%v does not fit --type %s=%v: correct it, or read it as NULL with --null", at, c.Name, c.Type)
}

// settle chooses a column's notation and type.
func (t *Table) settle(c *Column) error {
	c.notation = c.best()
	best := c.tallies[c.notation]
	clash, clashes := best.units.clash()
	switch {
	case c.declared && c.Type == Text:
		return nil
	case c.declared && best.misfits > 0:
		return c.doesNotFit(best.misfit)
	case c.declared && clashes:
		return fmt.Errorf("%v and %v in column %s are in different units: convert them to one", best.units.first, clash, c.Name)
	case !best.perfect() || clashes:
		return nil
	}
	for i, pair := range rivals {
		if at := c.disputed[i]; at.line > 0 && c.tallies[pair[0]].perfect() && c.tallies[pair[1]].perfect() {
			if err := t.chooseNotation(c, pair, at); err != nil {
				return err
			}
		}
	}
	if err := t.checkNotLists(c); err != nil {
		return err
	}
	if !c.declared {
		c.Type = c.tallies[c.notation].widest
		if c.Type == Timestamp && t.file.TimeZone != "" {
			c.Type = Timestamptz
		}
		if c.unit() != "" { // a later file may well have fractions
			c.Type = Numeric
		}
	}
	return c.checkSettled(t.file.Options)
}

// checkSettled asks about what the notation and the type leave open.
func (c *Column) checkSettled(options Options) error {
	switch t := c.tallies[c.notation]; {
	case t.tooWide.line > 0:
		return c.doesNotFit(t.tooWide)
	case t.shortYear.line > 0 && options.Dates == "":
		return fmt.Errorf("%v in column %s has no century: %s reads years as 1969 to 2068, and --type %s=text keeps the text",
			t.shortYear, c.Name, c.notation.option(), c.Name)
	case c.Type == Timestamptz && t.zoneless.line > 0 && options.TimeZone == "":
		return fmt.Errorf("%v in column %s names no time zone, and the column needs one: give it with --time-zone", t.zoneless, c.Name)
	case !c.declared && t.twoParts.line > 0 && t.threeParts.line > 0:
		return fmt.Errorf("%v in column %s may be minutes and seconds, beside %v: --type %[2]s=time reads hours and minutes, and --type %[2]s=text keeps the text",
			t.twoParts, c.Name, t.threeParts)
	case c.target != nil:
		return c.target.checkUnit(t.units)
	}
	return nil
}

// note explains a reading that the user may not expect.
func (c *Column) note() string {
	t := c.tallies[c.notation]
	clash, clashes := t.units.clash()
	example := func(at spot) string { return fmt.Sprintf("%v is %s", at, c.parse(c.notation, at.text).text) }
	overrule := fmt.Sprintf("; --type %s=text keeps the text", c.Name)
	if c.declared {
		overrule = ""
	}
	switch {
	case c.unit() == percent:
		return fmt.Sprintf("column %s has percentages, loaded without the sign: %s%s", c.Name, example(t.units.first), overrule)
	case c.unit() != "":
		return fmt.Sprintf("column %s has amounts in %s, loaded without the currency: %s%s", c.Name, c.unit(), example(t.units.first), overrule)
	case c.declared:
	case c.Type == Time:
		return fmt.Sprintf("column %s has times of day: %s%s", c.Name, example(t.zoneless), overrule)
	case c.Type != Text:
	case t.perfect() && clashes:
		return fmt.Sprintf("column %s is text because %v and %v are in different units", c.Name, t.units.first, clash)
	case c.notation != words && t.fits >= t.misfits:
		return fmt.Sprintf("column %s is text because of %v; --null or --type changes that", c.Name, t.misfit)
	case c.missing.line > 0:
		return fmt.Sprintf("column %s is text, so %v stays text; --null makes it NULL", c.Name, c.missing)
	}
	return ""
}
