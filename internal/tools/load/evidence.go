package load

import (
	"fmt"
	"slices"
	"strings"
)

// A value that can be read in two ways is read as the evidence says, or not at all.

// proves reports whether the column can be read in n and not in its rival.
func (c *Column) proves(n notation) bool {
	return c.tallies[n].perfect() && c.tallies[n.rival()].misfits > 0
}

// proves reports whether some column can be read in n and not in its rival.
func (t *Table) proves(n notation) bool {
	return slices.ContainsFunc(t.Columns, func(c *Column) bool { return c.proves(n) })
}

// chooseNotation settles a column that two rivals both fit, and read differently.
func (t *Table) chooseNotation(c *Column, pair [2]notation, at spot) error {
	decide := func(favours func(notation) bool) bool {
		for _, n := range pair {
			if favours(n) && !favours(n.rival()) {
				c.notation = n
				return true
			}
		}
		return false
	}
	shown := func(n notation) bool { return t.proves(n) || n == decimalPoint && t.presumesPoint(at) }
	remembered := func(n notation) bool { return t.earlier.sameSeparator && slices.Contains(t.earlier.notations, n) }
	fitsType := func(n notation) bool { return c.tallies[n].tooWide.line == 0 }
	a, b := pair[0], pair[1]
	switch {
	case decide(shown):
		return nil
	case shown(a) && shown(b):
	case decide(remembered):
		t.note("%v in column %s is read as %s, since the table's first file had %s", at, c.Name, c.notation.parse(at.text).text, c.notation.option())
		return nil
	case decide(fitsType):
		t.note("%v in column %s is read as %s, since the column is of type %v", at, c.Name, c.notation.parse(at.text).text, c.Type)
		return nil
	}
	return fmt.Errorf("%v in column %s is %s with %s, and %s with %s: choose one",
		at, c.Name, a.parse(at.text).text, a.option(), b.parse(at.text).text, b.option())
}

// presumesPoint reports whether a number such as 1.234 or 1,234 speaks for the decimal point by itself.
func (t *Table) presumesPoint(at spot) bool {
	if slices.Contains(t.earlier.notations, decimalComma) {
		return false
	}
	hasComma := strings.Contains(at.text, ",")
	_, unit := cutUnit(at.text)
	if unit == "" || unit == percent {
		// Where commas separate fields, 1.234 is what programs write for a fraction.
		return t.file.separator == ',' && !hasComma
	}
	// These currencies are seldom written with a decimal comma, or with three decimals.
	return t.file.separator != ';' && hasComma && slices.Contains([]string{"$", "US$", "USD", "£", "GBP", "¥", "JPY", "円", "₹", "INR"}, unit)
}

// A commaReading is how far a number with a decimal comma is from a list of two numbers.
type commaReading int

const (
	noComma      commaReading = iota
	maybeList                 // 2,4
	likelyNumber              // 0,5 or 12,0
	surelyNumber              // 2,05 or 1.234,5 or 2,4 %
)

func readComma(s string) commaReading {
	whole, fraction, found := strings.Cut(strings.TrimPrefix(s, "-"), ",")
	switch {
	case !found:
		return noComma
	case whole == "" || !isDigits(whole+fraction) || len(fraction) > 1 && fraction[0] == '0':
		return surelyNumber
	case whole == "0" || fraction == "0":
		return likelyNumber
	}
	return maybeList
}

// checkNotLists asks before a column of values such as 2,4 is taken for fractions.
func (t *Table) checkNotLists(c *Column) error {
	// Where commas separate fields, they are more likely to separate numbers too.
	enough := likelyNumber
	if t.file.separator == ',' || t.file.separator == noSeparator {
		enough = surelyNumber
	}
	convinces := func(c *Column) bool { return c.tallies[decimalComma].perfect() && c.commas >= enough }
	if c.notation != decimalComma || !c.proves(decimalComma) || c.firstComma.line == 0 || c.declared || convinces(c) {
		return nil
	}
	// Spreadsheets separate fields with semicolons just where the comma is decimal.
	supported := t.file.separator == ';' || slices.ContainsFunc(t.Columns, convinces)
	if supported && !t.proves(decimalPoint) {
		return nil
	}
	return fmt.Errorf("%v in column %s is %s with --decimal comma or --type %[2]s=numeric, and stays as it is with --type %[2]s=text: choose one",
		c.firstComma, c.Name, decimalComma.parse(c.firstComma.text).text)
}
