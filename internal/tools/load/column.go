package load

import (
	"cmp"
	"fmt"
	"slices"
)

// A Column is one of the table's columns.
type Column struct {
	Name string
	Type Type

	position int // among the file's fields
	notation notation
	null     []string
	declared bool // Type is the user's

	values   int64 // fields that are not missing
	missing  spot  // the first word such as NA
	tallies  [notations]tally
	disputed [len(rivals)]spot // the first field that each pair of rivals reads differently
}

// A tally is how a column's fields fare in one notation.
type tally struct {
	fits, misfits int64
	widest        Type
	// The first field of each sort.
	misfit, shortYear, zoneless spot
}

// hopeless saves parsing the rest of a column that is plainly something else.
func (t *tally) hopeless() bool { return t.misfits > t.fits+20 }

func (t *tally) perfect() bool { return t.fits > 0 && t.misfits == 0 }

// isNull takes "" among text for the empty string, as COPY does.
func (c *Column) isNull(f field) bool {
	if c.Type == Text {
		return f == field{} || slices.Contains(c.null, f.text)
	}
	return isMissing(f.trimmed()) || slices.Contains(c.null, f.trimmed())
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
		v := n.parse(at.text)
		if v.kind == Text || c.declared && !c.Type.holds(v.kind) || !c.declared && v.code {
			t.misfits++
			t.misfit = cmp.Or(t.misfit, at)
			continue
		}
		t.fits++
		t.widest = max(t.widest, v.kind)
		read[n] = v.text
		if v.shortYear {
			t.shortYear = cmp.Or(t.shortYear, at)
		}
		if v.kind != Timestamptz {
			t.zoneless = cmp.Or(t.zoneless, at)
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

// proves reports whether the column can be read in n and not in its rival.
func (c *Column) proves(n, rival notation) bool {
	return c.tallies[n].perfect() && c.tallies[rival].misfits > 0
}

// settle chooses the type. usual reports whether the rest of the file shows
// that it is written in a notation.
func (c *Column) settle(options Options, usual func(n, rival notation) bool) error {
	c.notation = c.best()
	switch t := c.tallies[c.notation]; {
	case c.declared && c.Type == Text:
		return nil
	case c.declared && t.misfits > 0:
		return fmt.Errorf("%v does not fit --type %s=%v: correct it, or read it as NULL with --null", t.misfit, c.Name, c.Type)
	case !t.perfect():
		return nil
	}
	for i, pair := range rivals {
		a, b := pair[0], pair[1]
		if at := c.disputed[i]; at.line > 0 && c.tallies[a].perfect() && c.tallies[b].perfect() {
			if usual(a, b) == usual(b, a) {
				return fmt.Errorf("%v in column %s is %s with %s, and %s with %s: choose one",
					at, c.Name, a.parse(at.text).text, a.option(), b.parse(at.text).text, b.option())
			}
			if usual(a, b) {
				c.notation = a
			} else {
				c.notation = b
			}
		}
	}
	t := c.tallies[c.notation]
	if !c.declared {
		c.Type = t.widest
		if c.Type == Timestamp && options.TimeZone != "" {
			c.Type = Timestamptz
		}
	}
	switch {
	case t.shortYear.line > 0 && options.Dates == "":
		return fmt.Errorf("%v in column %s has no century: %s reads years as 1969 to 2068, and --type %s=text keeps the text",
			t.shortYear, c.Name, c.notation.option(), c.Name)
	case c.Type == Timestamptz && t.zoneless.line > 0 && options.TimeZone == "":
		return fmt.Errorf("%v in column %s names no time zone, and the column needs one: give it with --time-zone", t.zoneless, c.Name)
	}
	return nil
}

// note explains a column that stays text, where the user may not expect it.
func (c *Column) note() string {
	t := c.tallies[c.best()]
	switch {
	case c.Type != Text || c.declared:
	case c.best() != words && t.fits >= t.misfits:
		return fmt.Sprintf("column %s is text because of %v; --null or --type changes that", c.Name, t.misfit)
	case c.missing.line > 0:
		return fmt.Sprintf("column %s is text, so %v stays text; --null makes it NULL", c.Name, c.missing)
	}
	return ""
}
