package bench

import (
	"context"
	"math/rand/v2"
)

// plane has 25 flights.
const plane = "'N265WN'"

var indexWorkloads = []workload{
	indexed("plane", "`flights`, the 25 of one plane", "SELECT *, tailnum FROM flights WHERE tailnum = "+plane),
	indexed("delays", "`flights`, a carrier's ten worst delays", "SELECT *, dep_delay AS delay FROM flights WHERE carrier = 'UA' ORDER BY delay DESC NULLS LAST LIMIT 10"),
	indexed("ordered", "`flights`, the first ten by `tailnum`", "SELECT *, tailnum AS plane FROM flights ORDER BY plane LIMIT 10"),
	indexed("lateral", "One of `planes`, with a sum over its flights",
		"SELECT p.*, f.miles FROM planes p, LATERAL (SELECT sum(distance) AS miles FROM flights WHERE tailnum = p.tailnum) f WHERE p.tailnum = "+plane),
}

func indexed(name, title, sql string) workload {
	return workload{name: name, title: title, real: true, load: (*rig).loadIndexedFlights, draw: func(*rand.Rand) query { return query{sql: sql} }}
}

func (r *rig) loadIndexedFlights(ctx context.Context) error {
	if err := r.loadFlights(ctx); err != nil {
		return err
	}
	return r.exec(ctx, "CREATE INDEX IF NOT EXISTS by_plane ON flights (tailnum)",
		"CREATE INDEX IF NOT EXISTS by_delay ON flights (carrier, dep_delay)", "VACUUM ANALYZE flights")
}
