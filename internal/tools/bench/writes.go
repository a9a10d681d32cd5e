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
		r.printf("\nPrepared single-row statements, each in its own transaction; median of 1,000.\n\n")
		r.printf("| rows | statement | plaintext | blindrank | ratio |\n|--:|---|--:|--:|--:|\n")
		for _, rows := range []int{1_000, 300_000} {
			if err := r.singleRows(ctx, rows); err != nil {
				return err
			}
		}
		return r.afterSmallWrites(ctx)
	})
}

func (r *rig) singleRows(ctx context.Context, rows int) error {
	err := r.exec(ctx, "DROP TABLE IF EXISTS keyed", fmt.Sprintf(keyedTable, "keyed"), fmt.Sprintf(keyedRows, "keyed", rows), "VACUUM ANALYZE keyed")
	for _, statement := range []struct {
		name, sql string
		id        func(i int) int
	}{
		{"look-up by primary key", "SELECT * FROM keyed WHERE id = $1", func(int) int { return 1 + rand.IntN(rows) }},
		{"insert", "INSERT INTO keyed VALUES ($1, 1, 2, 'new')", func(i int) int { return rows + 1 + i }},
		{"update by primary key", "UPDATE keyed SET a = a + 1 WHERE id = $1", func(int) int { return 1 + rand.IntN(rows) }},
	} {
		const total, block = 1000, 100 // the sides take turns, so that a busy spell hits both
		var times [2][]time.Duration
		for i := 0; i < 2*total && err == nil; i++ {
			side, start := i/block%2, time.Now()
			_, err = []*pgx.Conn{r.plain, r.blind}[side].Exec(ctx, statement.sql, statement.id(len(times[side])))
			times[side] = append(times[side], time.Since(start))
		}
		if err != nil {
			return err
		}
		medians := [2]time.Duration{median(times[0]), median(times[1])}
		r.printf("| %d | %s | %.3f ms | %.3f ms | %.1f |\n", rows, statement.name,
			milliseconds(medians[0]), milliseconds(medians[1]), float64(medians[1])/float64(medians[0]))
	}
	return nil
}

func (r *rig) afterSmallWrites(ctx context.Context) error {
	err := r.exec(ctx, fmt.Sprintf(keyedTable, "one_by_one"), fmt.Sprintf(keyedTable, "at_once"))
	var rows [][]any
	for i := 1; i <= smallWrites && err == nil; i++ {
		rows = append(rows, []any{i, i * 7 % 1009, i * 11 % 997, fmt.Sprint("row ", i)})
		_, err = r.blind.Exec(ctx, "INSERT INTO one_by_one VALUES ($1, $2, $3, $4)", rows[i-1]...)
	}
	if err == nil {
		_, err = r.blind.CopyFrom(ctx, pgx.Identifier{"at_once"}, []string{"id", "a", "b", "note"}, pgx.CopyFromRows(rows))
	}
	var times [2]time.Duration
	for i, table := range []string{"one_by_one", "at_once"} {
		if err == nil {
			times[i], err = r.median(ctx, r.blind, "SELECT * FROM "+table+" ORDER BY a + b DESC LIMIT 20")
		}
	}
	if err == nil {
		r.printf("\nWith no VACUUM, the top 20 takes %.1f ms after %d single inserts and %.1f ms after one COPY: a ratio of %.2f.\n",
			milliseconds(times[0]), smallWrites, milliseconds(times[1]), float64(times[0])/float64(times[1]))
	}
	return err
}
