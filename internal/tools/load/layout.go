package load

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// The layout is judged from the start of the file.
const (
	sampleRecords = 200
	sampleBytes   = 4 << 20
)

var separatorNames = map[string]byte{"comma": ',', "semicolon": ';', "tab": '\t', `\t`: '\t', "pipe": '|', "none": noSeparator}

// sample returns the first records from the header on, if its line is known,
// and the error that cut them short, if any.
func (f *file) sample(separator byte) (records []record, err error) {
	size := 0
	err = f.eachRecord(separator, io.Discard, func(r record, _ bool) error {
		if r.line >= f.Header {
			records = append(records, r)
			for _, field := range r.fields {
				size += 1 + len(field.text)
			}
		}
		if len(records) == sampleRecords || size > sampleBytes {
			return errEnough
		}
		return nil
	})
	return records, err
}

// findSeparator takes the user's word, or else the file's, or else the
// separator that cuts the most records into equally many fields.
func (f *file) findSeparator() error {
	_ = f.eachRecord(noSeparator, io.Discard, func(r record, _ bool) error { // sampling meets any error again
		if word, rest, ok := strings.Cut(r.fields[0].text, "="); ok && strings.EqualFold(word, "sep") && r.line == 1 {
			f.declared = true
			f.separator = cmp.Or(rest, "\t")[0] // if nothing follows, a tab was trimmed
		}
		return errEnough
	})
	switch named, ok := separatorNames[f.Separator]; {
	case ok:
		f.separator = named
	case len(f.Separator) == 1 && f.Separator != `"`:
		f.separator = f.Separator[0]
	case f.Separator != "":
		return fmt.Errorf("--separator %q: want comma, semicolon, tab, pipe, none or one ASCII character", f.Separator)
	case !f.declared:
		if err := f.checkNotStructured(); err != nil {
			return err
		}
		return f.inferSeparator()
	}
	return nil
}

func (f *file) inferSeparator() error {
	f.separator = noSeparator
	best, bestName := 0, ""
	var tie error
	for _, name := range []string{"comma", "semicolon", "tab", "pipe"} {
		records, _ := f.sample(separatorNames[name]) // a wrong separator may well fail
		width, count := usualWidth(records)
		start := slices.IndexFunc(records, func(r record) bool { return len(r.fields) == width })
		switch {
		case count == 0 || start > 0 && (count == 1 || 2*count < len(records)-start): // a stray one in a single column
		case count > best:
			f.separator = separatorNames[name]
			best, bestName = count, name
			tie = nil
		case count == best:
			tie = fmt.Errorf("%v starts a row that can be split in two ways: choose --separator %s or --separator %s",
				records[start].first(), bestName, name)
		}
	}
	return tie
}

// usualWidth returns the commonest number of fields above one, and how many
// records have it.
func usualWidth(records []record) (width, count int) {
	width = 1
	counts := map[int]int{}
	for _, r := range records {
		if n := len(r.fields); n > 1 {
			counts[n]++
			if counts[n] > count {
				width, count = n, counts[n]
			}
		}
	}
	return width, count
}

// findHeader takes the first record that fills most columns. It returns the
// records above it: a title, say. A name that is known is not taken for data.
func (f *file) findHeader(known func(name string) bool) (above []record, err error) {
	records, err := f.sample(f.separator)
	switch {
	case err != nil:
		return nil, err
	case f.Header > 0 && (len(records) == 0 || records[0].line != f.Header):
		return nil, fmt.Errorf("--header %d: no row starts on that line", f.Header)
	case len(records) == 0:
		return nil, errors.New("the file is empty")
	case f.Header > 0:
		f.header = records[0]
		return nil, nil
	}
	width, _ := usualWidth(records)
	if f.NoHeader {
		f.header.fields = make([]field, width)
		return nil, nil
	}
	var used []int
	for i := range width {
		if slices.ContainsFunc(records, func(r record) bool { return r.at(i).text != "" }) {
			used = append(used, i)
		}
	}
	start := max(0, slices.IndexFunc(records, func(r record) bool {
		return 2*r.filled() > len(used) || r.at(0).text == "" && r.filled() == len(used)-1
	}))
	f.header = records[start]
	for _, i := range used {
		// pandas and R leave the first column, of row labels, without a name.
		if at := f.header.at(i); at.text == "" && i > 0 {
			return nil, doubtHeader(f.header.first(), fmt.Sprintf("starts a header with no name for column %d", i+1))
		} else if isTyped(at.text) && !known(at.text) {
			return nil, doubtHeader(at, "looks like data, not a column's name")
		}
	}
	return records[:start], nil
}

func doubtHeader(at spot, why string) error {
	return fmt.Errorf("%v %s: give the header's line with --header (this one is --header %d), or use --no-header", at, why, at.line)
}
