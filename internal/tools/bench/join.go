package bench

import (
	"context"
	"fmt"
	"strings"
	"time"

	"blindrank/internal/tools/explain"
)

// The sizes of the paper's two relations, R₁ and R₂.
const (
	leftRows, leftColumns   = 5_000, 10
	rightRows, rightColumns = 10_000, 15
)

const (
	// joinRepeat bounds the timed runs of a join, each of which takes seconds.
	joinRepeat = 3
	topOfJoin  = " FROM r1, r2 WHERE r1.k = r2.k ORDER BY r1.x1 + r2.x1 DESC LIMIT 10"
)

// Join measures the default join on the paper's case and on ten times its rows,
// and the paper's own method on small tables.
func Join(ctx context.Context, config Config) error {
	config.Repeat = min(config.Repeat, joinRepeat)
	return withRig(ctx, config, func(r *rig) error {
		if err := r.defaultJoins(ctx); err != nil {
			return err
		}
		if err := r.flights(ctx); err != nil {
			return err
		}
		return r.paperJoins(ctx)
	})
}

// relations makes uniform tables, in which each row of r2 matches one of r1.
func (r *rig) relations(ctx context.Context, left, right int, constraint string) error {
	table := func(name, constraint, key string, rows, columns int) string {
		var definitions strings.Builder
		for c := 1; c < columns; c++ {
			fmt.Fprintf(&definitions, ", x%d integer NOT NULL", c)
		}
		return fmt.Sprintf("CREATE TABLE %[1]s (k integer NOT NULL %[2]s%[3]s); SELECT setseed(0.%[6]d); INSERT INTO %[1]s SELECT %[4]s%[5]s FROM generate_series(1, %[6]d) AS i",
			name, constraint, &definitions, key, strings.Repeat(", random() * 1000", columns-1), rows)
	}
	return r.exec(ctx, "DROP TABLE IF EXISTS r1, r2",
		table("r1", constraint, "i", left, leftColumns),
		table("r2", "", fmt.Sprintf("1 + floor(random() * %d)", left), right, rightColumns),
		"VACUUM ANALYZE r1", "VACUUM ANALYZE r2")
}

// A joinKey is how r1 declares the column that it is joined on.
type joinKey struct{ name, constraint string }

func (r *rig) defaultJoins(ctx context.Context) error {
	r.printf("\nThe top 10 of a join on a key, by a sum of two columns; median of %d runs.\n\n", r.Repeat)
	r.compareHeader("rows", "key")
	growth := ""
	for _, key := range []joinKey{{"declared unique", "PRIMARY KEY"}, {"not declared", ""}} {
		var plans [2]explain.Plan
		for i, scale := range []int{1, 10} {
			plan, err := r.defaultJoin(ctx, scale*leftRows, scale*rightRows, key)
			if err != nil {
				return err
			}
			plans[i] = plan
		}
		growth += fmt.Sprintf("Key %s: ten times the rows take %.1f times the AND gates.\n", key.name, float64(plans[1].ANDGates)/float64(plans[0].ANDGates))
	}
	r.printf("\n%s", growth)
	return nil
}

func (r *rig) defaultJoin(ctx context.Context, left, right int, key joinKey) (explain.Plan, error) {
	if err := r.relations(ctx, left, right, key.constraint); err != nil {
		return explain.Plan{}, err
	}
	if err := r.agree(ctx, "SELECT r1.x1 + r2.x1"+topOfJoin); err != nil {
		return explain.Plan{}, err
	}
	r.printf("| %d × %d | %s ", left, right, key.name)
	return r.compare(ctx, "SELECT *"+topOfJoin)
}

func (r *rig) flights(ctx context.Context) error {
	if r.Data == "" {
		return nil
	}
	const top = " FROM flights JOIN planes USING (tailnum) ORDER BY distance + seats DESC LIMIT 10"
	if err := r.loadFlights(ctx); err != nil {
		return err
	}
	if err := r.agree(ctx, "SELECT distance + seats"+top); err != nil {
		return err
	}
	r.printf("\n")
	r.compareHeader("join")
	r.printf("| flights, planes ")
	_, err := r.compare(ctx, "SELECT *"+top)
	return err
}

func (r *rig) paperJoins(ctx context.Context) error {
	defer r.liftLimits()()
	r.printf("\nThe same query by the paper's SecJoin, at 2048 bits, with no limit on any link; one run each.\n\n")
	r.printf("| rows | method | time | a pair | S1–S2, a pair | %d × %d, extrapolated |\n|---|---|--:|--:|--:|--:|\n", leftRows, rightRows)
	for _, left := range []int{5, 10} {
		if err := r.relations(ctx, left, 2*left, ""); err != nil {
			return err
		}
		if _, err := r.blind.Exec(ctx, "CREATE INDEX ON r1 USING secjoin (k, x1); CREATE INDEX ON r2 USING secjoin (k, x1)"); err != nil {
			return err
		}
		for _, method := range []string{"elim", "full"} {
			if err := r.paperJoin(ctx, left, 2*left, method); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *rig) paperJoin(ctx context.Context, left, right int, method string) error {
	if _, err := r.blind.Exec(ctx, "SET blindrank.method = "+method); err != nil {
		return err
	}
	if err := r.agree(ctx, "SELECT r1.x1 + r2.x1"+topOfJoin); err != nil {
		return err
	}
	start := time.Now()
	plan, err := explain.Analyze(ctx, r.blind, "SELECT *"+topOfJoin)
	if err != nil {
		return err
	}
	took := time.Since(start)
	pairs := float64(left * right)
	r.printf("| %d × %d | %s | %.1f s | %.1f ms | %.0f kB | %.0f days |\n", left, right, plan.Method, took.Seconds(),
		milliseconds(took)/pairs, float64(plan.ServerBytes)/pairs/1e3, took.Hours()/24/pairs*leftRows*rightRows)
	_, err = r.blind.Exec(ctx, "RESET blindrank.method")
	return err
}
