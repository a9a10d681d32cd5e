package load

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
)

// maxRecord bounds the memory that a quote left open can take.
const maxRecord = 16 << 20

// noSeparator is for a file of one column. A line break ends a field anyway.
const noSeparator = '\n'

type field struct {
	text   string // without the spaces around it, unless they were in quotes
	quoted bool
}

func (f field) trimmed() string { return strings.TrimSpace(f.text) }

type record struct {
	line   int // where it starts
	fields []field
}

// field returns an empty field past the record's end.
func (r record) field(i int) field {
	if i < len(r.fields) {
		return r.fields[i]
	}
	return field{}
}

func (r record) at(i int) spot { return spot{r.line, r.field(i).trimmed()} }

// filled counts the fields that are not blank.
func (r record) filled() (n int) {
	for _, f := range r.fields {
		if f.trimmed() != "" {
			n++
		}
	}
	return n
}

// first returns the first field that is not blank.
func (r record) first() spot {
	for i, f := range r.fields {
		if f.trimmed() != "" {
			return r.at(i)
		}
	}
	return spot{line: r.line}
}

// A spot is a value and its line, for messages.
type spot struct {
	line int
	text string
}

func (s spot) String() string { return fmt.Sprintf("line %d: %.60q", s.line, s.text) }

// A splitter cuts text into records. encoding/csv would not do: it cannot tell
// "" from NULL, ignores CR as a line end, and takes the quote in `5" nail` only
// in a mode where a quote left open swallows the rest of the file.
type splitter struct {
	text      *bufio.Reader
	separator byte
	line      int // lines finished
	size      int // of the current record
	buffer    []byte
}

// each visits records until there is an error, which at the end is io.EOF.
func (s *splitter) each(visit func(record) error) error {
	for {
		r, err := s.next()
		if err != nil {
			return err
		}
		if err := visit(r); err != nil {
			return err
		}
	}
}

// next returns the next record that is not blank, or io.EOF.
func (s *splitter) next() (record, error) {
	for {
		if _, err := s.text.Peek(1); err != nil {
			return record{}, err
		}
		r := record{line: s.line + 1}
		s.size = 0
		for more := true; more; {
			var f field
			var err error
			if f, more, err = s.field(); err != nil {
				return r, err
			}
			r.fields = append(r.fields, f)
			if len(r.fields) > maxFields {
				return r, fmt.Errorf("line %d has more than %d fields", r.line, maxFields)
			}
		}
		if r.filled() > 0 {
			return r, nil
		}
	}
}

// maxFields is a spreadsheet's width, since some save every empty column.
const maxFields = 1 << 14

func (s *splitter) field() (f field, more bool, err error) {
	s.buffer = s.buffer[:0]
	for {
		b, err := s.read()
		switch {
		case err != nil && !errors.Is(err, io.EOF):
			return f, false, err
		case err != nil || b == '\n' || b == '\r' || b == s.separator:
			if b == '\r' && startsWith(s.text, "\n") {
				b, _ = s.read()
			}
			if !f.quoted {
				f.text = string(bytes.TrimSpace(s.buffer))
			}
			return f, err == nil && b != '\n' && b != '\r', nil
		case f.quoted && b != ' ' && b != '\t':
			return f, false, fmt.Errorf("%v goes on after its closing quote: double each quote inside it, or check --separator", spot{s.line + 1, f.text})
		case b == '"' && len(bytes.TrimSpace(s.buffer)) == 0:
			if f.text, err = s.quoted(); err != nil {
				return f, false, err
			}
			f.quoted = true
		default:
			s.buffer = append(s.buffer, b)
		}
	}
}

// quoted reads up to and including a closing quote.
func (s *splitter) quoted() (string, error) {
	s.buffer = s.buffer[:0]
	for line := s.line + 1; ; {
		b, err := s.read()
		switch {
		case errors.Is(err, io.EOF) || s.size > maxRecord:
			return "", fmt.Errorf("%v opens a quote that is not closed", spot{line, string(s.buffer)})
		case err != nil:
			return "", err
		case b == '"' && !startsWith(s.text, `"`):
			return string(s.buffer), nil
		case b == '"':
			_, _ = s.text.Discard(1) // it is buffered
		}
		s.buffer = append(s.buffer, b)
	}
}

func (s *splitter) read() (byte, error) {
	b, err := s.text.ReadByte()
	s.size++
	if s.size > maxRecord {
		return 0, fmt.Errorf("line %d is longer than %d MiB", s.line+1, maxRecord>>20)
	}
	if b == '\n' || b == '\r' && !startsWith(s.text, "\n") {
		s.line++
	}
	return b, err
}
