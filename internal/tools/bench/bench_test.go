package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/pgserver/pgtest"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func connect(t *testing.T, url string) *pgx.Conn {
	conn, err := pgx.Connect(t.Context(), url)
	check(t, err)
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}

func TestTimingLeavesOutWarmingUpAndPauses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		takes := []time.Duration{time.Hour, 9 * time.Second, time.Second, 2 * time.Second}
		got, err := timeRankings(drawRankings(shape{3, 20}, len(takes)), time.Minute, func(ranking) ([]int32, error) {
			time.Sleep(takes[0])
			takes = takes[1:]
			return nil, nil
		})
		if err != nil || got != 2*time.Second {
			t.Errorf("got %v and %v", got, err)
		}
	})
}

func TestWrongAnswerIsNotTimed(t *testing.T) {
	rankings := drawRankings(shape{3, 2}, 2)
	answer := func(err error, scores ...int32) error {
		_, err = timeRankings(rankings, 0, func(ranking) ([]int32, error) { return scores, err })
		return err
	}
	check(t, answer(nil, 9, 8))
	check(t, answer(nil, 9, 8))
	if err := answer(nil, 9, 7); err == nil || !strings.Contains(err.Error(), rankings[0].sql()) {
		t.Errorf("a different answer gave %v", err)
	}
	broken := errors.New("broken")
	if err := answer(broken); !errors.Is(err, broken) {
		t.Errorf("a failure gave %v", err)
	}
}

func TestHighestAgreesWithSorting(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		sums := make([]int32, random.IntN(50))
		for i := range sums {
			sums[i] = random.Int32N(21) - 10
		}
		k := 1 + random.IntN(20)
		sorted := slices.Sorted(slices.Values(sums))
		slices.Reverse(sorted)
		if got := highest(sums, k); !slices.Equal(got, sorted[:min(k, len(sorted))]) {
			t.Fatalf("the %d highest of %v are not %v", k, sums, got)
		}
	}
}

func TestHeaderHasAsManyColumnsAsItsRule(t *testing.T) {
	var out strings.Builder
	r := rig{Config: Config{Out: &out}}
	r.compareHeader("rows", "key")
	header, rule, _ := strings.Cut(out.String(), "\n")
	if !strings.HasPrefix(header, "| rows | key | plaintext |") || strings.Count(header, "|") != strings.Count(rule, "|") {
		t.Errorf("got\n%s", &out)
	}
}

// The baseline is only fair if it does the whole job, on ciphertext.
func TestDownloaderAgreesWithPostgreSQL(t *testing.T) {
	ctx := t.Context()
	conn := connect(t, pgtest.URL(t))
	d, err := newDownloader(ctx, conn)
	check(t, err)
	var rows bytes.Buffer
	check(t, drawGaussian(ctx, downloadBatch+100, false, &rows, d))
	_, err = conn.Exec(ctx, gaussianTable)
	check(t, err)
	_, err = timeCopy(ctx, conn, bytes.NewReader(rows.Bytes()))
	check(t, err)

	for _, q := range drawRankings(shape{3, 500}, 3) {
		want, err := bySQL(ctx, conn)(q)
		check(t, err)
		got, err := d.top(ctx, q)
		check(t, err)
		if len(want) != q.k || !slices.Equal(got, want) {
			t.Errorf("%s\n got: %v\nwant: %v", q.sql(), got, want)
		}
	}

	// In the clear, every value's highest byte would be 0 or 255.
	var highBytes int
	check(t, conn.QueryRow(ctx, "SELECT count(DISTINCT get_byte(cells, 3)) FROM download").Scan(&highBytes))
	if highBytes <= 2 {
		t.Error("the columns are stored in the clear")
	}
}

// Plaintext stands on both sides here: the subject is the tables, not their figures.
func TestSweepFillsItsTableAndSeries(t *testing.T) {
	ctx := t.Context()
	url := pgtest.URL(t)
	var out strings.Builder
	r := rig{Config: Config{Out: &out, Rows: []int{50, 100}, Terms: 2, Sweep: true, Repeat: 1}, plain: connect(t, url), blind: connect(t, url)}
	r.far, r.storage = r.plain, r.plain
	_, err := r.blind.Exec(ctx, "CREATE SCHEMA blindrank; SET search_path = blindrank")
	check(t, err)
	var all series
	for _, n := range r.Rows {
		check(t, r.scaleTo(ctx, n, &all))
	}

	var got []string
	for _, points := range [][]point{all.byN, all.byM, all.byK} {
		var sizes []string
		for _, p := range points {
			sizes = append(sizes, fmt.Sprintf("%d/%d/%d", p.n, p.m, p.k))
		}
		got = append(got, strings.Join(sizes, " "))
	}
	want := []string{"50/2/20 100/2/20", "100/1/20 100/2/20 100/3/20 100/4/20 100/6/20", "100/3/20 100/3/5 100/3/100 100/3/500"}
	if !slices.Equal(got, want) {
		t.Errorf("the series of n/m/k are %q, want %q", got, want)
	}
	const columns, headerLines = 11, 2
	if cells := strings.Count(out.String(), "|"); cells != (columns+1)*(len(r.Rows)*headerLines+1+len(sweep)) {
		t.Errorf("a line or a cell is missing from\n%s", &out)
	}
}

// As above, but the downloader's answers are checked too, with a filter and without.
func TestWorkloadsFillTheirLines(t *testing.T) {
	url := pgtest.URL(t)
	var out strings.Builder
	r := &rig{Config: Config{Out: &out, Rows: []int{10_000}, Repeat: 2, Plans: 1}, plain: connect(t, url), blind: connect(t, url)}
	r.far, r.storage = r.plain, r.plain
	_, err := r.blind.Exec(t.Context(), "CREATE SCHEMA blindrank; SET search_path = blindrank")
	check(t, err)
	for _, w := range workloads[:3] {
		check(t, r.measureWorkload(t.Context(), w))
	}
	if cells := strings.Count(out.String(), "|"); cells != 3*12 {
		t.Errorf("a line or a cell is missing from\n%s", &out)
	}
}

func TestOnlyTiedRowsMayDiffer(t *testing.T) {
	answer := func(id, score string) outcome { return outcome{answers: [][][][]byte{{{[]byte(id), []byte(score)}}}} }
	check(t, checkAnswers([]query{{}}, answer("1", "9"), answer("2", "9")))
	if checkAnswers([]query{{settled: true}}, answer("1", "9"), answer("2", "9")) == nil || checkAnswers([]query{{}}, answer("1", "9"), answer("1", "8")) == nil {
		t.Error("a wrong answer passed")
	}
}
