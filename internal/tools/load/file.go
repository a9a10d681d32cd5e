package load

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/schollz/progressbar/v3"
)

// A file is a CSV file and its layout.
type file struct {
	Options
	*source
	separator byte
	header    record // without a header, one of empty names on line 0
	declared  bool   // line 1 is a sep= line
}

// read passes on the file's text, and copies its bytes to progress.
func (f *file) read(progress io.Writer, use func(text *bufio.Reader, converted bool) error) error {
	raw, err := f.open()
	if err != nil {
		return err
	}
	defer func() { _ = raw.Close() }()
	text, converted, err := decode(io.TeeReader(raw, progress), f.Encoding)
	if err != nil {
		return err
	}
	return use(text, converted)
}

// errEnough ends eachRecord early.
var errEnough = errors.New("enough records")

// eachRecord visits the records that are neither blank nor skipped. It copies
// the file's bytes to progress.
func (f *file) eachRecord(separator byte, progress io.Writer, visit func(r record, converted bool) error) error {
	err := f.read(progress, func(text *bufio.Reader, converted bool) error {
		records := splitter{text: text, separator: separator}
		return records.each(func(r record) error {
			if slices.Contains(f.Skip, r.line) || r.line == 1 && f.declared {
				return nil
			}
			return visit(r, converted)
		})
	})
	switch {
	case errors.Is(err, io.EOF) || errors.Is(err, errEnough):
		return nil
	case errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("the gzip file is cut short")
	}
	return err
}

// eachRow visits the rows of data, and draws a progress bar.
func (f *file) eachRow(ctx context.Context, activity string, visit func(record) error) error {
	progress := io.Discard
	if f.Progress != nil {
		bar := progressbar.NewOptions64(f.size, progressbar.OptionSetWriter(f.Progress), progressbar.OptionSetDescription(activity),
			progressbar.OptionShowBytes(true), progressbar.OptionSetWidth(30), progressbar.OptionThrottle(100*time.Millisecond))
		defer func() { _, _ = fmt.Fprintln(f.Progress) }()
		progress = forgiving{bar}
	}
	return f.eachRecord(f.separator, progress, func(r record, converted bool) error {
		if r.line < f.header.line {
			return nil
		}
		for _, field := range r.fields {
			if err := checkText(spot{r.line, field.text}, converted); err != nil {
				return err
			}
		}
		if r.line == f.header.line {
			return nil
		}
		if err := f.checkWidth(r); err != nil {
			return err
		}
		if err := visit(r); err != nil {
			return err
		}
		return ctx.Err()
	})
}

// forgiving keeps a bar that cannot be drawn from stopping the load.
type forgiving struct{ bar *progressbar.ProgressBar }

func (w forgiving) Write(p []byte) (int, error) {
	_ = w.bar.Add(len(p))
	return len(p), nil
}

// checkWidth lets a row and the header differ only by blanks at their ends.
func (f *file) checkWidth(r record) error {
	width := len(f.header.fields)
	switch {
	case len(r.fields) > width && (record{fields: r.fields[width:]}).filled() > 0:
		extra := record{r.line, r.fields[width:]}.first()
		return fmt.Errorf("%v is beyond the table's %d columns: quote values that hold the separator, "+
			"check --separator and --header, or leave the line out with --skip %d", extra, width, r.line)
	case len(r.fields) < width && !f.AllRows && (f.NoHeader || (record{fields: f.header.fields[len(r.fields):]}).filled() > 0):
		return fmt.Errorf("%v starts a row with %d of %d fields: leave it out with --skip %d, or fill it with NULLs with --all-rows",
			r.first(), len(r.fields), width, r.line)
	}
	return nil
}
