package bench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
)

// The table of points has three dimensions of double precision, each from 0 to side.
const side = 1000

// loadPoints loads as many uniform points as the Gaussian table has rows.
func (r *rig) loadPoints(ctx context.Context) error {
	return r.loadPointsBy(ctx, fmt.Sprint("random() * ", side))
}

// loadClusters puts most points in a cluster that is a thousandth as wide as the rest.
func (r *rig) loadClusters(ctx context.Context) error {
	return r.loadPointsBy(ctx, fmt.Sprintf("random() * CASE WHEN i %% 10 = 0 THEN %d ELSE 1 END", side))
}

func (r *rig) loadPointsBy(ctx context.Context, coordinate string) error {
	return r.exec(ctx, "DROP TABLE IF EXISTS points",
		"CREATE TABLE points (id integer PRIMARY KEY, x float8 NOT NULL, y float8 NOT NULL, z float8 NOT NULL)",
		fmt.Sprintf("SELECT setseed(0.5); INSERT INTO points SELECT i, %s, %[1]s, %[1]s FROM generate_series(1, %d) AS i", coordinate, slices.Max(r.Rows)),
		"VACUUM ANALYZE points")
}

// drawNearestQuery asks for the ten nearest a point that is drawn from 0 to some limit.
func drawNearestQuery(limit float64) func(*rand.Rand) query {
	return func(random *rand.Rand) query {
		sql := fmt.Sprintf("SELECT *, (x - %f)^2 + (y - %f)^2 + (z - %f)^2 AS score FROM points ORDER BY score, id LIMIT 10",
			limit*random.Float64(), limit*random.Float64(), limit*random.Float64())
		return query{sql: sql, settled: true}
	}
}
