// Package load makes a table from a CSV file, or appends to one, as an ordinary client.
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
	AppendAt      string // the URL of a server that has the table; if empty, it is a new one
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
	Stdin         io.Reader // what the path "-" reads
	Progress      io.Writer // for progress bars; nil draws none
}

// A Table is what a file will become.
type Table struct {
	Name    pgx.Identifier
	Columns []*Column
	Rows    int64
	Notes   []string // decisions that the user may want to overrule

	file     *file
	existing *existing // when appending
	earlier  earlier
}

// Close frees the copy of a stream.
func (t *Table) Close() { t.file.close() }

// definition returns the table's CREATE TABLE statement.
func (t *Table) definition() string {
	lines := make([]string, len(t.Columns))
	for i, c := range t.Columns {
		lines[i] = "  " + pgx.Identifier{c.Name}.Sanitize() + " " + c.Type.String()
	}
	return "CREATE TABLE " + t.Name.Sanitize() + " (\n" + strings.Join(lines, ",\n") + "\n)"
}

// Summary returns the statement that makes a new table, or the one that appends.
func (t *Table) Summary() string {
	if t.existing != nil {
		return t.copyStatement() + ";"
	}
	return t.definition() + ";"
}

func (t *Table) copyStatement() string {
	var names []string
	for _, c := range t.Columns {
		names = append(names, pgx.Identifier{c.Name}.Sanitize())
	}
	return "COPY " + t.Name.Sanitize() + " (" + strings.Join(names, ", ") + ") FROM STDIN"
}

func connect(ctx context.Context, url, timeZone string) (*pgx.Conn, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		return nil, err
	}
	config.RuntimeParams["client_encoding"] = "UTF8"
	if timeZone != "" {
		config.RuntimeParams["timezone"] = timeZone
	}
	return pgx.ConnectConfig(ctx, config)
}

// Store creates the table, unless it is appended to, and fills it, in one transaction.
func (t *Table) Store(ctx context.Context, url string) error {
	client, err := connect(ctx, url, t.file.TimeZone)
	if err != nil {
		return err
	}
	defer func() { _ = client.Close(ctx) }() // rolls back what was not committed

	conn, begin := client.PgConn(), "BEGIN;"
	if t.existing == nil {
		begin += t.Summary() + strings.Join(t.comments(), ";")
	}
	err = conn.Exec(ctx, begin).Close()
	if sqlerr.Is(err, duplicateTable) {
		return fmt.Errorf("table %s exists: add to it with --append, drop it, or name another with --table", t.Name.Sanitize())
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
	_, err = conn.CopyFrom(ctx, rows, t.copyStatement())
	_ = rows.Close()
	if cause := <-written; cause != nil && !errors.Is(cause, io.ErrClosedPipe) {
		return cause
	}
	if err != nil {
		return withDetail(err)
	}
	return withDetail(conn.Exec(ctx, "COMMIT").Close())
}

// withDetail adds to a server's error the key or the row that a constraint has refused.
func withDetail(err error) error {
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Detail != "" {
		return fmt.Errorf("%w: %s", err, refusal.Detail)
	}
	return err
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
				v := c.parse(c.notation, f.trimmed())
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
