package bench

import (
	"context"
	"errors"
	"fmt"

	"blindrank/internal/tools/explain"
)

// reports are statements that the servers cannot narrow.
var reports = []struct{ title, sql string }{
	{"The ten commonest destinations", "SELECT dest, count(*) FROM flights GROUP BY 1 ORDER BY 2 DESC LIMIT 10"},
	{"`sum` and `avg` of two columns", "SELECT sum(distance), avg(dep_delay) FROM flights"},
	{"A month's average delay by airline", `SELECT name, avg(arr_delay) FROM flights JOIN airlines USING (carrier)
		WHERE month = 7 GROUP BY 1 ORDER BY 2 DESC LIMIT 10`},
	{"Distinct planes under a `LIKE`", "SELECT count(DISTINCT tailnum) FROM flights WHERE tailnum LIKE 'N5%'"},
	{"All columns of a few rows", "SELECT * FROM flights WHERE tailnum LIKE 'N1422%' ORDER BY flights"},
}

// Reports measures a dashboard's queries on the flights table.
func Reports(ctx context.Context, config Config) error {
	if config.Data == "" {
		config.printf("\nThe reports need --data.\n")
		return nil
	}
	return withRig(ctx, config, func(r *rig) error {
		if err := r.prepare(ctx, func() error { return errors.Join(r.load(ctx, "flights"), r.load(ctx, "airlines")) }); err != nil {
			return err
		}
		if err := r.measureReports(ctx); err != nil || r.Growth <= 1 {
			return err
		}
		r.printf("\nWith each flight %d times:\n\n", r.Growth)
		copies := fmt.Sprintf("INSERT INTO flights SELECT flights.* FROM flights, generate_series(2, %d)", r.Growth)
		if err := r.prepare(ctx, func() error { return r.exec(ctx, copies, "VACUUM ANALYZE flights") }); err != nil {
			return err
		}
		return r.measureReports(ctx)
	})
}

func (r *rig) measureReports(ctx context.Context) error {
	r.printf("| report | method | plaintext | blindrank | ratio | proxy–S1 | client rounds |\n|---|---|--:|--:|--:|--:|--:|\n")
	if err := r.restartProxy(ctx); err != nil { // whose new session has the fallback on
		return err
	}
	for _, report := range reports {
		if err := r.measureReport(ctx, report.title, report.sql); err != nil {
			return err
		}
	}
	r.printf("\nPeak memory: %s.\n", r.peaks())
	return nil
}

func (r *rig) measureReport(ctx context.Context, title, sql string) error {
	if err := r.agree(ctx, sql); err != nil {
		return err
	}
	plain, err := r.median(ctx, r.far, sql)
	if err != nil {
		return err
	}
	blind, err := r.median(ctx, r.blind, sql)
	if err != nil {
		return err
	}
	plan, err := explain.Analyze(ctx, r.blind, sql)
	if err != nil {
		return err
	}
	r.printf("| %s | %s | %.0f ms | %.0f ms | %.1f | %.2f MB | %d |\n", title, plan.Method, milliseconds(plain), milliseconds(blind),
		float64(blind)/float64(plain), float64(plan.ClientBytes)/1e6, plan.ClientRounds)
	return nil
}
