// Package fetch gets a statement the rows of the encrypted tables that it reads.
//
// Package rewrite says what the servers can do for each mention of a table. A [Read]
// has them do it: a look-up by key, an index read, a ranking, a count or a selection. It
// checks that what they return is enough, asks for more if not, and at worst streams
// the whole table.
package fetch

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/queue"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/spool"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
	"blindrank/rewrite"
)

var fallbacks = promauto.NewCounter(prometheus.CounterOpts{
	Name: "blindrank_proxy_fallbacks_total", Help: "Times that a statement streamed a whole table.",
})

// A Read is how one statement gets its rows.
type Read struct {
	Bound    *query.Bound
	Accesses []*plan.Access
	Method   string // as blindrank.method has it
	// Dry is set to fetch nothing, as EXPLAIN does.
	Dry bool
	// Skipped is how many of each ranking's first rows the caller expects to pass over.
	Skipped int
	// Picks has the targets that get no rows here, but those that a subquery locks.
	Picks []queue.Pick

	Report
	// Certain is how many of a provisional ranking's rows are known to come first.
	// Complete is set if those are all that there are.
	Certain  int64
	Complete bool

	tx                       *txn.Tx
	bytesBefore, tripsBefore int64
	former                   map[*schema.Table]*txn.Former
	// spare is how many rows each ranking got beyond those that the statement needs.
	spare map[*plan.Access]int64
}

// A Report says what a read took.
type Report struct {
	Planned          time.Time
	Fetched, Retries int
	RanOut           bool // of sorted lists, and scanned instead
	Cost             enginewire.Cost
	Paper            *PaperReport // if one of the paper's methods was used
}

// A Part is the rows for one of the statement's relations.
type Part struct {
	Relation int
	Rows     vault.Stream
	Whole    bool // they are all of its table's
}

// Plan works out a statement's read.
func Plan(ctx context.Context, tx *txn.Tx, b *query.Bound) (*Read, error) {
	r := &Read{Bound: b, tx: tx, bytesBefore: tx.Vault.Bytes(), tripsBefore: tx.Vault.Trips(), spare: map[*plan.Access]int64{}}
	defer func() { r.Planned = time.Now() }()
	built, err := r.plan(ctx)
	if built && err == nil { // the snapshots lack the new index
		_, err = r.plan(ctx)
	}
	return r, err
}

// plan finds the accesses, from new snapshots. It reports whether it has had an index built.
func (r *Read) plan(ctx context.Context) (built bool, err error) {
	b, tx := r.Bound, r.tx
	var snapshots []*vault.Snapshot // one for each table, however often it is named
	sources := make([]*plan.Source, len(b.Tables))
	for i, t := range b.Tables {
		if t == nil || b.Relations[i].OnlyAppends() {
			continue
		}
		at := slices.IndexFunc(snapshots, func(s *vault.Snapshot) bool { return s.Table == t })
		if at < 0 {
			at = len(snapshots)
			snapshots = append(snapshots, tx.Vault.Snapshot(t))
		}
		sources[i] = plan.NewSource(snapshots[at], tx.Vault.Keys)
	}
	if snapshots == nil {
		return false, nil
	}

	r.Method, err = tx.Inspection.ParseMethod()
	if err != nil {
		return false, err
	}
	b.WholeJoins = b.WholeJoins || r.Method != "auto"
	direct, err := tx.Inspection.ParseLookup()
	if err != nil {
		return false, err
	}
	b.PrivateLookups = !direct
	load := sync.OnceValue(func() error { return tx.Load(ctx, snapshots...) })
	r.Accesses, err = rewrite.Plan(b, sources, load)
	if err != nil {
		return false, err
	}
	r.applyPicks()
	if r.findFormer() {
		if err := load(); err != nil {
			return false, err
		}
	}
	for _, access := range r.Accesses {
		for _, ranking := range access.Rankings {
			if min(ranking.Rows, int64(access.Largest())) > int64(tx.MaxK) {
				access.Obstacle = fmt.Errorf("over %d rows are wanted, which is the proxy's --max-k", tx.MaxK)
				access.Index = nil
			}
		}
	}
	if err := r.checkMethod(); err != nil {
		return false, err
	}
	for _, access := range r.Accesses {
		if access.Index == nil {
			continue
		}
		fresh, err := r.chooseIndex(ctx, access)
		if err != nil {
			return false, err
		}
		built = built || fresh
	}
	return built, nil
}

var errNeedsMore = errors.New("not a plain look-up")

// PlanLookup is Plan for a statement of one relation, without asking the sidecar or
// the engine. It returns nil unless that is a look-up of a few keys.
func PlanLookup(tx *txn.Tx, b query.Bound) *Read {
	direct, err := tx.Inspection.ParseLookup()
	if !direct || err != nil {
		return nil
	}
	b.Evaluate = func(string, []query.Param) (uint32, [][]byte, error) { return 0, nil, errNeedsMore }
	source := plan.NewSource(tx.Vault.Snapshot(b.Tables[0]), tx.Vault.Keys)
	accesses, err := rewrite.Plan(&b, []*plan.Source{source}, func() error { return errNeedsMore })
	if err != nil || !spool.Fits(b.Tables[0], len(accesses[0].Lookups[0].Values)) {
		return nil
	}
	return &Read{Bound: &b, Accesses: accesses, tx: tx}
}

// checkMethod holds a ranking query to blindrank.method.
func (r *Read) checkMethod() error {
	if r.Method == "auto" {
		return nil
	}
	for _, access := range r.Accesses {
		switch {
		case !access.Ordered:
		case access.Obstacle != nil:
			return cannotApply(r.Method, access.Obstacle)
		case r.Method == "threshold" && access.Rankings != nil:
			if err := checkLists(access); err != nil {
				return err
			}
		}
	}
	return nil
}

func cannotApply(method string, why error) error {
	return sqlerr.Unsupported("SET blindrank.method = auto.", "method %s cannot apply: %v", method, why)
}

// Provisional returns the ranking whose length the client has left open, if any.
func (r *Read) Provisional() *plan.Ranking {
	for _, access := range r.Accesses {
		if access.Obstacle == nil && len(access.Rankings) == 1 && access.Rankings[0].Provisional {
			return access.Rankings[0]
		}
	}
	return nil
}

// Direct reports whether winners are fetched by their handles, which S1 then sees.
func (r *Read) Direct() bool {
	direct, _ := r.tx.Inspection.ParseFetch() // a fetch reports any error
	return direct
}

// ClientBytes returns the traffic with the engine since the read was planned.
func (r *Read) ClientBytes() int64 { return r.tx.Vault.Bytes() - r.bytesBefore }

// ClientRounds returns the round trips to the engine since then.
func (r *Read) ClientRounds() int64 { return r.tx.Vault.Trips() - r.tripsBefore }

// Fetch passes each relation's rows to take, which must read them before it returns,
// or never. It returns the edits that put the servers' counts into the statement.
func (r *Read) Fetch(ctx context.Context, take func(Part) error) ([]query.Edit, error) {
	results, edits, err := r.narrowAll(ctx)
	if err != nil {
		return nil, err
	}
	for _, access := range r.Accesses {
		if err := r.checkFallback(access); err != nil {
			return nil, err
		}
	}
	for _, access := range r.Accesses {
		for n, relation := range access.Relations {
			part := Part{Relation: relation, Whole: access.Obstacle != nil}
			if part.Whole {
				part.Rows, err = r.everything(ctx, access.Sources[n])
			} else {
				part.Rows = results[access].rows[n]
			}
			if err != nil {
				return nil, err
			}
			if err := take(part); err != nil {
				return nil, err
			}
		}
	}
	return edits, nil
}

// narrowAll has the servers do their part. Afterwards each access has either a result or an obstacle.
func (r *Read) narrowAll(ctx context.Context) (results map[*plan.Access]*result, edits []query.Edit, err error) {
	for _, access := range r.Accesses {
		if mayClear(access) {
			continue
		}
		if err := r.checkFallback(access); err != nil {
			return nil, nil, err
		}
	}
	results = map[*plan.Access]*result{}
	for _, access := range r.Accesses {
		ranksByIndex := access.Indexed() && access.Index.Limited
		if access.Selection != nil && !ranksByIndex {
			continue
		}
		found, counts, err := r.narrow(ctx, access)
		if err != nil {
			return nil, nil, err
		}
		if access.Obstacle == nil {
			results[access] = found
		}
		edits = append(edits, counts...)
	}
	if err := r.selectRest(ctx, results); err != nil {
		return nil, nil, err
	}
	stuck := func(a *plan.Access) bool { return a.Obstacle != nil && a.Selection != nil && a.Selection.Apart }
	if !slices.ContainsFunc(r.Accesses, stuck) {
		return results, edits, nil
	}
	r.Bound.WholeJoins = true
	r.Retries++
	if _, err := r.plan(ctx); err != nil {
		return nil, nil, err
	}
	return r.narrowAll(ctx)
}

// mayClear reports whether an index or a selection may yet spare an access the fallback.
func mayClear(access *plan.Access) bool {
	s := access.Selection
	return access.Indexed() || s != nil && (s.Empty || s.Apart || s.Filter != nil || s.Links != nil)
}

func (r *Read) checkFallback(access *plan.Access) error {
	if r.Dry || access.Obstacle == nil {
		_, err := r.tx.Inspection.ParseFallback()
		return err
	}
	return r.tx.Inspection.CheckFallback(access.Sources[0].Table.Name, access.Obstacle)
}

// noRows returns an empty stream for each table of an access.
func noRows(access *plan.Access) []vault.Stream {
	return slices.Repeat([]vault.Stream{vault.Held(nil)}, len(access.Sources))
}

// narrow has the servers do their part of an access. If they cannot after all,
// it gives the access an obstacle.
func (r *Read) narrow(ctx context.Context, access *plan.Access) (found *result, counts []query.Edit, err error) {
	found, err = r.readIndex(ctx, access)
	if found != nil {
		access.Obstacle = nil
	}
	if found != nil || err != nil {
		return found, nil, err
	}
	before := r.Fetched
	rows, counts, err := r.lookUpOrRank(ctx, access)
	found = &result{rows: rows, shown: r.Fetched - before}
	for _, stream := range rows {
		found.shown = max(found.shown, stream.Rows) // a long one is fetched as it is read
	}
	if r.Dry {
		found.shown = expectedRows(access)
	}
	return found, counts, err
}

// expectedRows returns how many rows the servers are to be asked for at first.
func expectedRows(access *plan.Access) (rows int) {
	for _, lookup := range access.Lookups {
		rows += len(lookup.Values)
	}
	for _, ranking := range access.Rankings {
		rows += min(plan.Padded(ranking.Rows), access.Largest())
	}
	return rows
}

func (r *Read) lookUpOrRank(ctx context.Context, access *plan.Access) (rows []vault.Stream, counts []query.Edit, err error) {
	if _, paper := paperMethods[r.Method]; paper && access.Ordered && access.Rankings != nil {
		rows, err = r.rankByPaper(ctx, access)
		return rows, nil, err
	}
	rows = noRows(access)
	if access.Obstacle != nil || r.Dry {
		return rows, nil, nil
	}
	if access.Lookups != nil {
		rows[0], err = r.lookUp(ctx, access)
		return rows, nil, err
	}
	for _, ranking := range access.Rankings {
		ranking.Rows += int64(r.Skipped)
		r.spare[access] = int64(r.Skipped)
		winners, err := r.rank(ctx, access, ranking)
		if err != nil || access.Obstacle != nil {
			return nil, nil, err
		}
		for i := range rows {
			rows[i] = rows[i].Then(winners[i]) // a row may come twice, but only to min and max
		}
	}
	counts, err = r.totals(ctx, access)
	return rows, counts, err
}

func (r *Read) lookUp(ctx context.Context, access *plan.Access) (vault.Stream, error) {
	var rows []vault.Row
	for _, lookup := range access.Lookups {
		if len(lookup.Values) == 0 {
			continue
		}
		if err := r.tx.Vault.LookUp(ctx, access.Sources[0].Table, lookup.Key, lookup.Values, vault.Keep(&rows)); err != nil {
			return vault.Stream{}, err
		}
	}
	r.Fetched += len(rows)
	return vault.Held(rows), nil
}
