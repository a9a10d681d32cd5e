// Package demo shows the product on a stack of its own.
package demo

import (
	"context"
	_ "embed"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/schollz/progressbar/v3"

	"blindrank/internal/tools/explain"
	"blindrank/internal/tools/stack"
)

// Patients creates the paper's example table.
//
//go:embed patients.sql
var Patients string

const (
	visits    = 100_000
	batchSize = 10_000
)

type demo struct {
	out            io.Writer
	proxy, storage *pgx.Conn
}

// Run starts a stack, ranks two tables, shows what S1 holds, and cleans up.
func Run(ctx context.Context, out io.Writer) (err error) {
	d := demo{out: out}
	d.say("Starting storage, cryptod (S2), the engine (S1) and the proxy…")
	running, err := stack.Temporary(ctx)
	if err != nil {
		return err
	}
	defer running.Stop()
	if d.proxy, err = pgx.Connect(ctx, running.URL()); err != nil {
		return err
	}
	if d.storage, err = pgx.Connect(ctx, running.StorageURL()); err != nil {
		return err
	}
	for _, step := range []func(context.Context) error{d.patients, d.visits, d.ciphertext} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	d.say(fmt.Sprintf("\nThe demo's stack is now deleted. To keep one running, and use it from psql:\n\n"+
		"    %[1]s up\n"+
		`    psql "$(%[1]s url)"`, os.Args[0]))
	return nil
}

func (d *demo) say(text string) { _, _ = fmt.Fprintln(d.out, text) }

func (d *demo) patients(ctx context.Context) error {
	d.say("\n1. The paper's five patients, encrypted. The servers rank them by a sum of two columns.")
	if _, err := d.proxy.Exec(ctx, "SET blindrank.fallback = off; "+Patients); err != nil {
		return err
	}
	return d.rank(ctx, "SELECT * FROM patients ORDER BY chol + thalach STOP AFTER 2")
}

func (d *demo) visits(ctx context.Context) error {
	d.say("\n2. A generated table of 100,000 hospital visits.\n")
	_, err := d.proxy.Exec(ctx, `CREATE TABLE visits (
		id integer PRIMARY KEY, ward text, days integer NOT NULL, tests integer NOT NULL, drugs integer NOT NULL)`)
	if err != nil {
		return err
	}
	bar := progressbar.NewOptions(visits, progressbar.OptionSetWriter(d.out), progressbar.OptionShowCount(),
		progressbar.OptionSetDescription("   encrypting"), progressbar.OptionSetWidth(30))
	random := rand.New(rand.NewPCG(1, 1))
	wards := []string{"cardiology", "neurology", "oncology", "surgery"}
	for done := 0; done < visits; done += batchSize {
		_, err := d.proxy.CopyFrom(ctx, pgx.Identifier{"visits"}, []string{"id", "ward", "days", "tests", "drugs"},
			pgx.CopyFromSlice(batchSize, func(i int) ([]any, error) {
				return []any{done + i + 1, wards[random.IntN(len(wards))], 1 + random.IntN(14), random.IntN(100), random.IntN(60)}, nil
			}))
		if err != nil {
			return err
		}
		_ = bar.Add(batchSize) // a bar that cannot be drawn stops nothing
	}
	d.say("")
	return d.rank(ctx, "SELECT * FROM visits ORDER BY 5 * days + tests + drugs DESC, id LIMIT 5")
}

func (d *demo) rank(ctx context.Context, sql string) error {
	d.say("\n   " + sql + ";\n")
	start := time.Now()
	if err := d.show(ctx, d.proxy, sql); err != nil {
		return err
	}
	took := time.Since(start)
	plan, err := explain.Analyze(ctx, d.proxy, sql)
	if err != nil {
		return err
	}
	d.say(fmt.Sprintf("\n   %d ms. S1 and S2 ran %d AND gates, and the proxy opened %d rows.\n   They were told: %s",
		took.Milliseconds(), plan.ANDGates, plan.RowsFetched, plan.Token))
	return nil
}

func (d *demo) ciphertext(ctx context.Context) error {
	var id string
	err := d.storage.QueryRow(ctx, `SELECT replace(table_id::text, '-', '') FROM blindrank.runs ORDER BY serial LIMIT 1`).Scan(&id)
	if err != nil {
		return err
	}
	d.say("\n3. What S1 holds of the patients: sealed rows, in table rows_" + id + ",\n")
	err = d.show(ctx, d.storage, `SELECT position + i AS position, encode(substring(sealed FROM i * size + 1 FOR 32), 'hex') || '…' AS sealed FROM `+
		pgx.Identifier{"blindrank", "rows_" + id}.Sanitize()+`, generate_series(0, length(sealed) / size - 1) AS i`)
	if err != nil {
		return err
	}
	d.say("\n   and a share of each column (for text, of its keyed hash), which is noise without S2's.\n")
	return d.show(ctx, d.storage, `SELECT left(column_id::text, 8) AS "column", left(encode(cells, 'hex'), 64) || '…' AS cells FROM `+
		pgx.Identifier{"blindrank", "pages_" + id}.Sanitize())
}

func (d *demo) show(ctx context.Context, conn *pgx.Conn, sql string) error {
	result := conn.PgConn().ExecParams(ctx, sql, nil, nil, nil, nil).Read()
	if result.Err != nil {
		return result.Err
	}
	lines := make([][]string, 1+len(result.Rows))
	for i, field := range result.FieldDescriptions {
		lines[0] = append(lines[0], field.Name)
		for r, row := range result.Rows {
			lines[1+r] = append(lines[1+r], string(row[i]))
		}
	}
	table := tabwriter.NewWriter(d.out, 0, 0, 2, ' ', 0)
	for _, line := range lines {
		_, _ = fmt.Fprintln(table, "   "+strings.Join(line, "\t")) // Flush reports any error
	}
	return table.Flush()
}
