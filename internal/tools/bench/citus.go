package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/pgserver"
)

const citusWorkers = 2

// Citus measures rankings of the Gaussian table on storage that is spread over workers, beside
// the same on plain storage. Its table has the largest of Config.Rows.
func Citus(ctx context.Context, config Config) error {
	url, stop, err := pgserver.ScratchCitus(ctx, citusWorkers)
	if errors.Is(err, pgserver.ErrNoCitus) {
		config.printf("\nCitus is not measured: %v.\n", err)
		return nil
	}
	if err != nil {
		return err
	}
	defer stop()
	config.metered = true
	onCitus := config
	onCitus.storageURL = url + "?sslmode=disable" // as plain storage has
	return withRig(ctx, config, func(single *rig) error {
		return withRig(ctx, onCitus, func(spread *rig) error { return compareStorage(ctx, single, spread) })
	})
}

func compareStorage(ctx context.Context, single, spread *rig) error {
	var loads []time.Duration
	for _, r := range []*rig{single, spread} {
		err := r.prepare(ctx, func() error {
			_, cost, err := r.loadGaussian(ctx, slices.Max(r.Rows), true)
			loads = append(loads, cost.blind)
			return err
		})
		if err != nil {
			return err
		}
	}
	single.printf("%d rows, and %d workers; medians of %d.\n\n", slices.Max(single.Rows), citusWorkers, single.Repeat)
	single.printf("| | plain storage | Citus | ratio |\n|---|--:|--:|--:|\n")
	report := func(title string, times []time.Duration) {
		single.printf("| %s | %.1f ms | %.1f ms | %.2f |\n", title, milliseconds(times[0]), milliseconds(times[1]), float64(times[1])/float64(times[0]))
	}
	report("Load, with no limit on any link", loads)
	for _, w := range []workload{workloads[0], workloads[1], {title: "Look-up by `id`", draw: drawLookUp(slices.Max(single.Rows))}} {
		times, err := inTurn(ctx, w, single, spread)
		if err != nil {
			return err
		}
		report(w.title, times)
	}
	rows, _ := spread.storage.Query(ctx, `SELECT sum(shard_size) / 1e6 FROM citus_shards GROUP BY nodeport ORDER BY 1`)
	sizes, err := pgx.CollectRows(rows, pgx.RowTo[float64])
	single.printf("\nThe workers hold %.0f MB.\n", sizes)
	return err
}

func drawLookUp(rows int) func(*rand.Rand) query {
	return func(random *rand.Rand) query {
		return query{sql: fmt.Sprint("SELECT * FROM g WHERE id = ", random.IntN(rows)), settled: true}
	}
}

// inTurn returns each rig's median time. They take turns, so that a busy spell hits all.
func inTurn(ctx context.Context, w workload, rigs ...*rig) (medians []time.Duration, err error) {
	random := rand.New(rand.NewPCG(1, 1))
	var queries []query
	for range warmUps + rigs[0].Repeat {
		queries = append(queries, w.draw(random))
	}
	want, err := runQueries(ctx, rigs[0].plain, queries)
	if err != nil {
		return nil, err
	}
	// A rig that waited for the other would make correlations meanwhile, so each runs all of a turn.
	const turns = 2
	times := make([][]time.Duration, len(rigs))
	for range turns {
		for i, r := range rigs {
			err := r.prepare(ctx, func() error {
				_, err := runQueries(ctx, r.blind, queries[:1])
				return err
			})
			if err != nil {
				return nil, err
			}
			got, err := runQueries(ctx, r.blind, queries)
			if err != nil {
				return nil, err
			}
			if err := checkAnswers(queries, got, want); err != nil {
				return nil, err
			}
			times[i] = append(times[i], got.each[warmUps:]...)
		}
	}
	for _, own := range times {
		medians = append(medians, median(own))
	}
	return medians, nil
}
