package e2e

import (
	"encoding/binary"
	"fmt"
	"reflect"
	"testing"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/enginewire"
)

// roundTrips counts the requests in a stream to the engine, and each pipeline as one.
func roundTrips(t *testing.T, stream []byte) (trips int) {
	var pipeline enginewire.Pipeline
	for len(stream) > 0 {
		kind, payload := transport.Kind(stream[0]), stream[5:][:binary.BigEndian.Uint32(stream[1:])]
		stream = stream[5+len(payload):]
		if pipeline.Requests > 0 {
			pipeline.Requests--
			continue
		}
		trips++
		if kind == enginewire.KindPipeline {
			check(t, codec.Decode(payload, &pipeline))
		}
	}
	return trips
}

func TestSmallWritesTakeFewRoundTrips(t *testing.T) {
	t.Parallel()
	d := newTapped(t)
	w := d.twin(t)
	w.same(t, `CREATE TABLE team (id integer PRIMARY KEY, name text UNIQUE, wins integer);
		CREATE TABLE game (id serial PRIMARY KEY, home integer REFERENCES team, away integer REFERENCES team);
		CREATE TABLE log (note text);
		INSERT INTO team VALUES (1, 'a', 0), (2, 'b', 0); INSERT INTO game (home, away) VALUES (1, 2)`)
	w.noFallback(t)
	for _, c := range []struct {
		sql   string
		trips int
	}{
		{"INSERT INTO team VALUES (3, 'c', 0)", 2},
		{"INSERT INTO game (home, away) VALUES (2, 3)", 2}, // with two parents, and a sequence's mark
		{"UPDATE team SET wins = wins + 1 WHERE id = 1", 2},
		{"UPDATE team SET name = 'z' WHERE id = 1", 3},
		{"UPDATE game SET away = 3 WHERE id = 1", 3},
		{"DELETE FROM game WHERE id = 2", 2},
		{"BEGIN; UPDATE team SET wins = 5 WHERE id = 1; SAVEPOINT s; UPDATE team SET wins = 6 WHERE id = 2; RELEASE s; INSERT INTO log VALUES ('x'); COMMIT", 3},
	} {
		d.engine.take()
		w.same(t, c.sql)
		if got := roundTrips(t, d.engine.takeStreams()[0]); got != c.trips {
			t.Errorf("%s took %d round trips, want %d", c.sql, got, c.trips)
		}
	}
	w.same(t, "BEGIN", "UPDATE team SET wins = 7 WHERE id = 3", "SAVEPOINT s", "DELETE FROM game WHERE id = 1", "INSERT INTO log VALUES ('y')")
	w.sameError(t, "INSERT INTO team VALUES (3, 'again', 0)")
	w.same(t, "ROLLBACK TO s", "COMMIT", "RESET ALL", "TABLE team", "TABLE game", "TABLE log")

	// S1 sees the same whether or not a partial index has a row.
	w.same(t, "CREATE TABLE seat (id integer PRIMARY KEY, n integer, taken boolean, note integer); CREATE UNIQUE INDEX ON seat (n) WHERE taken")
	for _, sql := range []string{
		"INSERT INTO seat VALUES (%d, %[1]d, %t)",
		"INSERT INTO seat VALUES (10 + %d, 10 + %[1]d, %t) ON CONFLICT (n) WHERE taken DO NOTHING",
		"UPDATE seat SET note = 1 WHERE id = %d AND taken = %t",
	} {
		var seen [2][2][]string
		for i, taken := range []bool{true, false} {
			d.engine.take()
			w.same(t, fmt.Sprintf(sql, i, taken))
			seen[i], _ = d.engine.take()
		}
		if !reflect.DeepEqual(seen[0], seen[1]) {
			t.Errorf("%s: the frames are %v, and outside the index %v", sql, seen[0], seen[1])
		}
	}
}
