package bench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	smallWrites = 10_000
	keyedTable  = "CREATE TABLE %s (id integer PRIMARY KEY, a integer NOT NULL, b integer NOT NULL, note text)"
	keyedRows   = "INSERT INTO %s SELECT i, i * 7 %% 1009, i * 11 %% 997, 'row ' || i FROM generate_series(1, %d) AS i"
)

// Writes measures single-row statements, and a ranking after many of them.
func Writes(ctx context.Context, config Config) error {
	return withRig(ctx, config, func(r *rig) error {
		r.printf("\nPrepared single-row statements, each in its own transaction; median of %d.\n\n", r.singleRuns())
		r.printf("| rows | statement | plaintext | blindrank | ratio |\n|--:|---|--:|--:|--:|\n")
		for _, rows := range []int{1_000, 300_000} {
			if err := r.singleRows(ctx, rows); err != nil {
				return err
			}
		}
		return r.afterSmallWrites(ctx)
	})
}

// A rowStatement reads or writes one row.
type rowStatement struct {
	name, sql string
	id        func(i int) int // its parameter, the ith time
}

func (r *rig) singleRows(ctx context.Context, rows int) error {
	err := r.exec(ctx, "DROP TABLE IF EXISTS keyed", fmt.Sprintf(keyedTable, "keyed"), fmt.Sprintf(keyedRows, "keyed", rows), "VACUUM ANALYZE keyed")
	if err != nil {
		return err
	}
	existing := func(int) int { return 1 + rand.IntN(rows) }
	for _, statement := range []rowStatement{
		{"look-up by primary key", "SELECT * FROM keyed WHERE id = $1", existing},
		{"insert", "INSERT INTO keyed VALUES ($1, 1, 2, 'new')", func(i int) int { return rows + 1 + i }},
		{"update by primary key", "UPDATE keyed SET a = a + 1 WHERE id = $1", existing},
	} {
		plain, blind, err := r.alternate(ctx, statement)
		if err != nil {
			return err
		}
		r.printf("| %d | %s | %.3f ms | %.3f ms | %.1f |\n", rows, statement.name, milliseconds(plain), milliseconds(blind), float64(blind)/float64(plain))
	}
	return nil
}

// singleRuns returns how often each statement is timed. Over a slow link they vary little.
func (r *rig) singleRuns() int {
	if r.Links.Client.Delay > 0 {
		return 30
	}
	return 1000
}

// alternate returns a statement's median time on each side. The sides take
// turns, so that a busy spell hits both.
func (r *rig) alternate(ctx context.Context, statement rowStatement) (plain, blind time.Duration, err error) {
	total := r.singleRuns()
	turn := total / 10
	times := map[*pgx.Conn][]time.Duration{}
	for first := 0; first < total; first += turn {
		for _, conn := range []*pgx.Conn{r.far, r.blind} {
			for i := first; i < first+turn; i++ {
				start := time.Now()
				if _, err := conn.Exec(ctx, statement.sql, statement.id(i)); err != nil {
					return 0, 0, err
				}
				times[conn] = append(times[conn], time.Since(start))
			}
		}
	}
	return median(times[r.far]), median(times[r.blind]), nil
}

// loadBothWays fills one table by single inserts, and another by one COPY.
func (r *rig) loadBothWays(ctx context.Context) error {
	if err := r.exec(ctx, fmt.Sprintf(keyedTable, "one_by_one"), fmt.Sprintf(keyedTable, "at_once")); err != nil {
		return err
	}
	var rows [][]any
	for i := 1; i <= smallWrites; i++ {
		row := []any{i, i * 7 % 1009, i * 11 % 997, fmt.Sprint("row ", i)}
		if _, err := r.blind.Exec(ctx, "INSERT INTO one_by_one VALUES ($1, $2, $3, $4)", row...); err != nil {
			return err
		}
		rows = append(rows, row)
	}
	_, err := r.blind.CopyFrom(ctx, pgx.Identifier{"at_once"}, []string{"id", "a", "b", "note"}, pgx.CopyFromRows(rows))
	return err
}

func (r *rig) afterSmallWrites(ctx context.Context) error {
	if err := r.prepare(ctx, func() error { return r.loadBothWays(ctx) }); err != nil {
		return err
	}
	const top = " ORDER BY a + b DESC LIMIT 20"
	oneByOne, err := r.median(ctx, r.blind, "SELECT * FROM one_by_one"+top)
	if err != nil {
		return err
	}
	atOnce, err := r.median(ctx, r.blind, "SELECT * FROM at_once"+top)
	if err != nil {
		return err
	}
	r.printf("\nWith no VACUUM, the top 20 takes %.1f ms after %d single inserts and %.1f ms after one COPY: a ratio of %.2f.\n",
		milliseconds(oneByOne), smallWrites, milliseconds(atOnce), float64(oneByOne)/float64(atOnce))
	return nil
}
