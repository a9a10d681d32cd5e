// Package load makes a table from a CSV file, as an ordinary client.
//
// It reads the file twice, a row at a time: Survey settles the layout and the
// types from every row, and Store sends the rows. Where a file can be read in
// two ways, Survey names the line, the value and the option that decides.
package load

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/platform/sqlerr"
)

// Options are the flags of `blindrank load`, which docs/loading.md describes.
// The zero value infers all that it can.
type Options struct {
	Schema, Table string
	Encoding      string
	Separator     string
	Header        int // a line number
	NoHeader      bool
	Skip          []int // line numbers
	AllRows       bool
	KeepNames     bool
	Decimal       string
	Dates         string
	TimeZone      string
	Null          []string
	Types         []string  // each column=type
	Progress      io.Writer // for progress bars; nil draws none
}

// A Table is what a file will become.
type Table struct {
	Name    pgx.Identifier
	Columns []*Column
	Rows    int64
	Notes   []string // decisions that the user may want to overrule

	file *file
}

// Definition returns the table's CREATE TABLE statement.
func (t *Table) Definition() string {
	lines := make([]string, len(t.Columns))
	for i, c := range t.Columns {
		lines[i] = "  " + pgx.Identifier{c.Name}.Sanitize() + " " + c.Type.String()
	}
	return "CREATE TABLE " + t.Name.Sanitize() + " (\n" + strings.Join(lines, ",\n") + "\n)"
}

// Store creates and fills the table in one transaction.
func (t *Table) Store(ctx context.Context, url string) error {
	config, err := pgconn.ParseConfig(url)
	if err != nil {
		return err
	}
	config.RuntimeParams["client_encoding"] = "UTF8"
	if t.file.TimeZone != "" {
		config.RuntimeParams["timezone"] = t.file.TimeZone
	}
	conn, err := pgconn.ConnectConfig(ctx, config)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }() // rolls back what was not committed

	err = conn.Exec(ctx, "BEGIN; "+t.Definition()).Close()
	if sqlerr.Is(err, duplicateTable) {
		return fmt.Errorf("table %s exists: drop it, or name another with --table", t.Name.Sanitize())
	}
	if err != nil {
		return err
	}
	rows, out := io.Pipe()
	written := make(chan error, 1)
	go func() {
		err := t.WriteRows(ctx, out)
		out.CloseWithError(err)
		written <- err
	}()
	_, err = conn.CopyFrom(ctx, rows, "COPY "+t.Name.Sanitize()+" FROM STDIN")
	_ = rows.Close()
	if cause := <-written; cause != nil && !errors.Is(cause, io.ErrClosedPipe) {
		return cause
	}
	if err != nil {
		return err
	}
	return conn.Exec(ctx, "COMMIT").Close()
}

const duplicateTable = "42P07"

var (
	copyEscapes = strings.NewReplacer(`\`, `\\`, "\t", `\t`, "\n", `\n`, "\r", `\r`)
	errChanged  = errors.New("the file changed while it was being loaded")
)

// WriteRows writes the rows in COPY's text format.
func (t *Table) WriteRows(ctx context.Context, w io.Writer) error {
	out := bufio.NewWriterSize(w, 64<<10)
	var count int64
	err := t.file.eachRow(ctx, "loading", func(row record) error {
		count++
		for i, c := range t.Columns {
			if i > 0 {
				_ = out.WriteByte('\t') // errors stick, so the row's last write reports them
			}
			switch f := row.field(c.position); {
			case c.isNull(f):
				_, _ = out.WriteString(`\N`)
			case c.Type == Text:
				_, _ = copyEscapes.WriteString(out, f.text)
			default:
				v := c.notation.parse(f.trimmed())
				if !c.Type.holds(v.kind) {
					return errChanged
				}
				_, _ = out.WriteString(v.text)
			}
		}
		return out.WriteByte('\n')
	})
	if err != nil {
		return err
	}
	if count != t.Rows {
		return errChanged
	}
	return out.Flush()
}
