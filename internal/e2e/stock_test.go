package e2e

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"blindrank/internal/protocol/cryptodwire"
)

// untilFull returns the frames up to the end of the next filling.
func (p *tap) untilFull(t *testing.T) (all [2][]string) {
	t.Helper()
	isFill := func(frame string) bool { return strings.HasPrefix(frame, fmt.Sprint(cryptodwire.KindFill, ":")) }
	for deadline := time.Now().Add(cryptodwire.Stall); time.Now().Before(deadline); {
		time.Sleep(300 * time.Millisecond)
		frames, _ := p.take()
		if len(frames[0])+len(frames[1]) == 0 && slices.ContainsFunc(all[0], isFill) {
			return all
		}
		all = [2][]string{append(all[0], frames[0]...), append(all[1], frames[1]...)}
	}
	t.Fatal("the filling never began, or never ended")
	return all
}

func TestStockDependsOnlyOnShapes(t *testing.T) {
	t.Parallel()
	const top = "SELECT id FROM t%d ORDER BY a DESC, id LIMIT 5"
	serverBytes := map[string]int64{}
	for _, link := range []string{"lan", "wan"} {
		t.Run(link, func(t *testing.T) {
			d := newTapped(t, "--link", link)
			w := d.twin(t)
			for i, a := range []string{"i % 1000", "999 * (i = 1)::int"} { // spread out, and nearly all tied
				w.same(t, fmt.Sprintf("CREATE TABLE t%d (id integer, a integer)", i),
					fmt.Sprintf("INSERT INTO t%d SELECT i, %s FROM generate_series(1, 3000) i", i, a))
			}
			w.noFallback(t)
			execute(t, w.blind, "SET blindrank.client_budget = '2kB'") // or the sample would be the answer
			execute(t, w.blind, "SET blindrank.fetch = direct")        // a private one has a link of its own to cryptod
			empty := w.plan(t, fmt.Sprintf(top, 0))
			d.cryptod.untilFull(t)

			var views [2][2][]string
			for i := range views {
				w.same(t, fmt.Sprintf(top, i))
				views[i] = d.cryptod.untilFull(t)
			}
			if !reflect.DeepEqual(views[0], views[1]) {
				t.Errorf("a query and its refill sent cryptod %d frames on one table, and %d on the other", len(views[0][0]), len(views[1][0]))
			}
			full := w.plan(t, fmt.Sprintf(top, 1))
			if full.ServerBytes != empty.ServerBytes || full.Rounds != empty.Rounds {
				t.Errorf("a query cost %+v with the stock empty, and %+v with it full", empty, full)
			}
			serverBytes[link] = full.ServerBytes
		})
	}
	if len(serverBytes) == 2 && serverBytes["wan"] > serverBytes["lan"]/3 {
		t.Errorf("the servers exchanged %v bytes", serverBytes)
	}
}

func TestUpRefusesAnUnknownLink(t *testing.T) {
	if output, err := blindrank("up", "--dir", t.TempDir(), "--link", "fast"); err == nil || !strings.Contains(output, "lan or wan") {
		t.Errorf("got %v\n%s", err, output)
	}
}
