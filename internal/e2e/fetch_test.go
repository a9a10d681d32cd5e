package e2e

import (
	"bytes"
	"encoding/binary"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/keys/keytest"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
	"blindrank/internal/twoparty/pir"
)

var fetchRows = flag.Int("fetch-rows", 100_000, "rows in TestFetchCost")

const (
	cacheBytes     = "blindrank_cache_bytes"
	cacheFilled    = "blindrank_cache_filled_bytes_total"
	cacheRefreshes = "blindrank_cache_refreshes_total"
)

// storedArrays returns each table's runs, as the caches name them.
func (s *site) storedArrays(t *testing.T) map[token.ID]pir.Array {
	storage := connect(t, s.StorageURL)
	arrays := map[token.ID]pir.Array{}
	var table, run [16]byte
	var size int
	rows, _ := storage.Query(ctx, "SELECT table_id, id, size FROM blindrank.runs WHERE size > 0 AND NOT retired")
	must(pgx.ForEachRow(rows, []any{&table, &run, &size}, func() error {
		arrays[table] = pir.Array{Owner: table, Parts: append(arrays[table].Parts, pir.Part{ID: run, Items: size})}
		return nil
	}))(t)
	check(t, storage.Close(ctx))
	return arrays
}

// spoilCache empties the cache of one of the site's cryptods. With damage it then stores
// wrong rows under the right names.
func (s *site) spoilCache(t *testing.T, cryptod *member, damage bool) {
	peers := must(transport.NewPeers(cryptod.address, cryptodwire.Protocol(keytest.Load(t, s.dir).Engine.ToCryptod)))(t)
	conn := must(peers.Dial(ctx))(t)
	defer conn.Close()
	for owner, array := range s.storedArrays(t) {
		offerNoise(t, conn, &cryptodwire.Offer{Array: pir.Array{Owner: owner}, Complete: true})
		if damage {
			offerNoise(t, conn, &cryptodwire.Offer{Array: array})
		}
	}
}

func offerNoise(t *testing.T, conn *transport.Conn, offer *cryptodwire.Offer) {
	var missing cryptodwire.Missing
	check(t, conn.Write(cryptodwire.KindOffer, offer))
	check(t, cryptodwire.Expect(conn, cryptodwire.KindMissing, &missing))
	for i, part := range offer.Array.Parts {
		if !missing[i] {
			continue
		}
		var packer pir.Packer
		for position := range part.Items {
			packer.Add(bytes.Repeat([]byte{byte(position) | 1}, 80))
		}
		var kept cryptodwire.Kept
		check(t, conn.Write(cryptodwire.KindBlock, packer.Take()))
		check(t, cryptodwire.Expect(conn, cryptodwire.KindKept, &kept))
		if !kept {
			return
		}
	}
}

// awaitMetric waits until a metric lies in a range.
func (m *member) awaitMetric(t *testing.T, name string, least, most float64) {
	t.Helper()
	eventually(t, func() error {
		if value := m.metric(t, name); value < least || value > most {
			return fmt.Errorf("%s is %v, not from %v to %v", name, value, least, most)
		}
		return nil
	})
}

// notes has a few long rows, which win by b, and a huge one. Short ones win by a.
const notes = `
	CREATE TABLE notes (id integer NOT NULL, a integer NOT NULL, b integer NOT NULL, body text);
	INSERT INTO notes SELECT i, i, (i % 500 = 0)::integer * i, repeat(md5(i::text), (i % 500 = 0)::integer * i / 50)
		FROM generate_series(1, 5400) i;
	INSERT INTO notes SELECT i, 0, -i, repeat('x', (i = 6001)::integer * 1000000) FROM generate_series(6001, 6100) i`

func TestFetchesOversizeRows(t *testing.T) {
	w := newTwin(t)
	w.same(t, notes)
	w.noFallback(t)
	for _, mode := range []string{"private", "direct"} {
		execute(t, w.blind, "SET blindrank.fetch = "+mode)
		w.same(t,
			"SELECT * FROM notes ORDER BY b DESC, id LIMIT 14",
			"SELECT id, md5(body) FROM notes WHERE b < 0 ORDER BY b DESC LIMIT 3",
			"SELECT id, md5(body) FROM notes ORDER BY id DESC LIMIT 700")
	}
	execute(t, w.blind, "RESET blindrank.fetch")
	const short, long = "SELECT * FROM notes ORDER BY a DESC, id LIMIT 10", "SELECT * FROM notes ORDER BY b DESC, id LIMIT 10"
	w.same(t, short)
	if plan := w.plan(t, short); plan.ClientBytes > 60_000 {
		t.Errorf("ten short rows took %d bytes", plan.ClientBytes)
	}
	w.same(t, long)
}

func TestFetchesMergedAndUncommittedRuns(t *testing.T) {
	w := newTwin(t)
	w.same(t, "CREATE TABLE mixed (id integer PRIMARY KEY, a integer NOT NULL, body text)")
	for i, length := range []int{0, 100, 10, 700} { // each run has its own size of row
		w.same(t, fmt.Sprintf("INSERT INTO mixed SELECT i, i * 7919 %% 10007, repeat('x', %d) FROM generate_series(%d, %d) i", length, 1000*i, 1000*i+600/(i+1)))
	}
	w.noFallback(t)
	rank := func() {
		t.Helper()
		w.same(t, "SELECT * FROM mixed ORDER BY a DESC, id LIMIT 20", "SELECT * FROM mixed ORDER BY id DESC LIMIT 3 OFFSET 2")
	}
	rank()
	w.same(t, "DELETE FROM mixed WHERE id IN (1, 1001, 3150)", "VACUUM mixed")
	rank()
	w.same(t, "DELETE FROM mixed WHERE id = 3149")
	for _, end := range []string{"ROLLBACK", "COMMIT"} {
		w.same(t, "BEGIN", "INSERT INTO mixed VALUES (9000, 20000, '"+end+"')")
		rank()
		w.same(t, end)
		rank()
	}
	w.same(t, "VACUUM mixed")
	rank()
}

const (
	// bulkRun adds a run that takes 400 kB, sealed.
	bulkRun = "INSERT INTO bulk SELECT i, i * 7919 %% 100003 FROM generate_series(%d * 5000, %[1]d * 5000 + 4999) i"
	topBulk = "SELECT * FROM bulk ORDER BY a DESC, id LIMIT 10"
)

func bulkSite(t *testing.T, cache string) (*site, *twin) {
	s := newSite(t).complete(t, map[string][]string{"engine": {"--cache", cache}, "cryptod": {"--cache", cache}})
	w := s.twin(t)
	w.same(t, "CREATE TABLE bulk (id integer NOT NULL, a integer NOT NULL)", "BEGIN")
	for run := range 3 {
		w.same(t, fmt.Sprintf(bulkRun, run))
	}
	w.same(t, "COMMIT")
	w.noFallback(t)
	return s, w
}

func TestCachesFollowATable(t *testing.T) {
	s, w := bulkSite(t, "100MB")
	engine, cryptod := s.first("engine"), s.first("cryptod")
	engine.awaitMetric(t, cacheBytes, 1.2e6, 1.3e6) // with no query yet
	cryptod.awaitMetric(t, cacheBytes, 1.2e6, 1.3e6)
	filled := cryptod.metric(t, cacheFilled)
	w.same(t, topBulk)
	cryptod.awaitMetric(t, cacheFilled, filled, filled)

	s.spoilCache(t, cryptod, true)
	w.same(t, topBulk, topBulk)
	cryptod.awaitMetric(t, cacheRefreshes, 1, 1)
	cryptod.kill(t)
	cryptod.start(t)
	w.same(t, topBulk)

	w.same(t, "DROP TABLE bulk")
	engine.awaitMetric(t, cacheBytes, 0, 0)
	cryptod.awaitMetric(t, cacheBytes, 0, 0)
}

func TestTableLargerThanTheCaches(t *testing.T) {
	s, w := bulkSite(t, "900kB")
	w.same(t, topBulk, topBulk, "SELECT * FROM bulk ORDER BY a, id LIMIT 300")
	for _, server := range []*member{s.first("engine"), s.first("cryptod")} {
		server.awaitMetric(t, cacheBytes, 800e3, 900<<10)
		if evicted := server.metric(t, "blindrank_cache_evictions_total"); evicted > 1 {
			t.Errorf("%v runs were evicted", evicted)
		}
	}
}

// TestFetchCost measures Vault.Fetch alone, against real daemons with their default flags.
func TestFetchCost(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	cryptod := s.start(t, "cryptod")
	engine := s.start(t, "engine", "--storage", s.StorageURL, "--cryptod", cryptod.address)
	keys := keytest.Load(t, s.dir).Proxy
	v := vault.New(must(vault.Engines(engine.address, keys))(t), keys, token.ID{})
	defer v.Close()
	snapshot := storeNumbers(t, v, *fetchRows)

	cpuSeconds := func() float64 {
		return engine.metric(t, "process_cpu_seconds_total") + cryptod.metric(t, "process_cpu_seconds_total")
	}
	random := rand.New(rand.NewPCG(*seed, 0))
	for i, count := range []int{32, 32, 1024} {
		lanes := random.Perm(*fetchRows)[:count]
		picks := []vault.Pick{{Snapshot: snapshot, Lanes: lanes, Count: count}}
		want, _, err := v.Fetch(ctx, picks, true)
		check(t, err)
		var times []time.Duration
		var traffic int64
		cpuBefore := cpuSeconds()
		for range 1 + 14*min(i, 1) { // the first fetch fills the caches
			start, before := time.Now(), v.Bytes()
			got, cost, err := v.Fetch(ctx, picks, false)
			times, traffic = append(times, time.Since(start)), v.Bytes()-before
			check(t, err)
			if fmt.Sprint(got) != fmt.Sprint(want) {
				t.Fatalf("a private fetch of %d rows differs from a direct one", count)
			}
			if i > 0 && cost.Rounds != 1 || count == 32 && traffic > 25_000 {
				t.Errorf("%d rows took %d bytes, and %+v", count, traffic, cost)
			}
		}
		slices.Sort(times)
		t.Logf("%d of %d rows, %d times: least %v, median %v, %.0f ms of the two servers' processor time, %d bytes",
			count, *fetchRows, len(times), times[0], times[len(times)/2], 1000*(cpuSeconds()-cpuBefore)/float64(len(times)), traffic)
	}
	for name, server := range map[string]*member{"engine": engine, "cryptod": cryptod} {
		t.Logf("%s: %.0f MB resident", name, server.metric(t, "process_resident_memory_bytes")/1e6)
	}
}

// storeNumbers makes a table of so many rows, which take 80 bytes each when sealed.
func storeNumbers(t *testing.T, v *vault.Vault, rows int) *vault.Snapshot {
	table := &schema.Table{Number: 1, Columns: []schema.Column{{Number: 1, BaseType: pgtype.Int4OID, Size: 4}}}
	check(t, v.Atomically(ctx, func() error {
		check(t, v.Create(ctx, table))
		writer := v.Writer(table)
		for n := range uint32(rows) {
			check(t, writer.Add(ctx, schema.Row{binary.BigEndian.AppendUint32(nil, n)}))
		}
		return writer.Flush(ctx)
	}))
	snapshot := v.Snapshot(table)
	check(t, v.Load(ctx, snapshot))
	return snapshot
}
