package bench

import (
	"context"
	"slices"
	"time"

	"blindrank/internal/tools/stack"
)

// Fetch measures what private fetch costs: its time beside direct fetch, and the load,
// storage and memory that its format needs. Those are matters of computing, so it
// always runs on one machine. Its table has the largest of Config.Rows.
func Fetch(ctx context.Context, config Config) error {
	config.Links = stack.Links{}
	return withRig(ctx, config, func(r *rig) error {
		_, cost, err := r.loadGaussian(ctx, slices.Max(r.Rows), false)
		if err != nil {
			return err
		}
		r.printf("%v\n\n", cost)
		private, direct, err := r.alternateFetches(ctx)
		if err != nil {
			return err
		}
		r.printf("The top 20 by one column, which fetches 32 rows; median of %d.\n\n", r.Repeat)
		r.printf("| private | direct | difference |\n|--:|--:|--:|\n| %.1f ms | %.1f ms | %.1f ms |\n",
			milliseconds(private), milliseconds(direct), milliseconds(private-direct))
		r.printf("\nPeak memory: %s.\n", r.peaks())
		return nil
	})
}

// alternateFetches returns a ranking's median time under each blindrank.fetch. They take
// turns, so that a busy spell hits both.
func (r *rig) alternateFetches(ctx context.Context) (private, direct time.Duration, err error) {
	times := map[string][]time.Duration{}
	for i, q := range drawRankings(shape{1, usualK}, warmUps+r.Repeat) {
		one := []query{{sql: q.sql()}}
		want, err := runQueries(ctx, r.plain, one)
		if err != nil {
			return 0, 0, err
		}
		for _, fetch := range []string{"private", "direct"} {
			if _, err := r.blind.Exec(ctx, "SET blindrank.fetch = "+fetch); err != nil {
				return 0, 0, err
			}
			got, err := runQueries(ctx, r.blind, one)
			if err != nil {
				return 0, 0, err
			}
			if err := checkAnswers(one, got, want); err != nil {
				return 0, 0, err
			}
			times[fetch] = append(times[fetch], got.took)
		}
		if i < warmUps { // while cryptod's cache fills
			time.Sleep(r.Pause)
		}
	}
	return median(times["private"][warmUps:]), median(times["direct"][warmUps:]), nil
}
