package e2e

import (
	"testing"

	"github.com/jackc/pgx/v5"
)

// TestRealTables runs each kind of ranking on the servers. An ordinary one may
// fetch at most twice its k′.
func TestRealTables(t *testing.T) {
	w := newTwin(t)
	w.load(t, "flights", "weather", "airports", "heart")
	w.same(t, "CREATE VIEW windiest AS SELECT origin, time_hour, wind_speed FROM weather WHERE wind_speed IS NOT NULL ORDER BY wind_speed DESC, time_hour, origin LIMIT 10",
		"CREATE VIEW risks AS SELECT age, chol + 0.5 * trestbps AS risk FROM heart WHERE sex = 1")
	w.noFallback(t)
	for sql, k := range map[string]int64{
		"SELECT * FROM flights WHERE origin = 'JFK' AND month BETWEEN 6 AND 8 ORDER BY dep_delay + arr_delay DESC NULLS LAST, flight LIMIT 10":     16,
		"SELECT carrier, distance - 7.5 * air_time AS s FROM flights WHERE air_time IS NOT NULL ORDER BY s, carrier LIMIT 5 OFFSET 20":             32,
		"SELECT dep_delay / 60 FROM flights ORDER BY coalesce(dep_delay, 0) / 60 DESC FETCH FIRST 4 ROWS WITH TIES":                                16,
		"SELECT min(arr_delay), max(distance), count(*), count(tailnum) FROM flights WHERE NOT (dest = ANY ('{LAX,SFO}') OR day <> 1)":             32,
		"SELECT * FROM weather ORDER BY temp - dewp DESC NULLS LAST, time_hour, origin LIMIT 10":                                                   16,
		"SELECT * FROM weather ORDER BY wind_gust + 0.3 * wind_speed - pressure / 10 DESC NULLS LAST, time_hour, origin LIMIT 10":                  16,
		"SELECT wind_gust + wind_speed, time_hour FROM weather ORDER BY 1 DESC, 2 LIMIT 10":                                                        16,
		"SELECT precip * 100 + humid FROM weather WHERE origin IN ('EWR', 'LGA') ORDER BY 1 DESC NULLS LAST LIMIT 20":                              32,
		"SELECT visib, time_hour FROM weather WHERE time_hour < now() - interval '1 day' AND visib > 9.5 ORDER BY visib DESC, 2 DESC LIMIT 5":      16,
		"SELECT max(time_hour), min(precip), count(*) FROM weather WHERE dewp >= temp":                                                             32,
		"SELECT upper(origin), wind_speed FROM windiest ORDER BY time_hour, 1":                                                                     16,
		`SELECT faa FROM public."airports" a WHERE a.tzone = 'America/Denver' AND dst <> 'N' ORDER BY a.lat * 2 - lon + alt / 1000.0 DESC LIMIT 8`: 16,
		"SELECT * FROM (SELECT name, -lon AS west FROM airports ORDER BY west DESC LIMIT 10) q ORDER BY name LIMIT 2000":                           16,
		"WITH s AS (SELECT faa, alt::float8 / 3.28 AS metres FROM airports) SELECT * FROM s WHERE faa <> 'TEX' ORDER BY metres DESC, faa LIMIT 5":  16,
		"SELECT * FROM heart ORDER BY chol + thalach DESC, age, trestbps, chol LIMIT 5":                                                            16,
		"SELECT oldpeak * 10 - coalesce(ca, 1.5) FROM heart WHERE thal IS NULL OR cp IN (3, 4) ORDER BY 1 DESC LIMIT 16":                           16,
		"SELECT risk FROM risks ORDER BY risk DESC LIMIT 3":                                                                                        16,
	} {
		equal(t, sql, extended(w.blind, sql, pgx.BinaryFormatCode), extended(w.plain, sql, pgx.BinaryFormatCode))
		if plan := w.plan(t, sql); plan.Method != "scan" && plan.Method != "threshold" || plan.RowsFetched > 2*k {
			t.Errorf("%s: %+v", sql, plan)
		}
	}
}
