package proxy

import (
	"context"
	"fmt"
	"slices"
	"time"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
	"blindrank/rewrite"
)

// A read is how a statement gets the rows of the encrypted tables that it reads.
type read struct {
	accesses []*plan.Access
	method   string // as the setting has it
	paper    []fact // describes the paper's method, if that is used
	dry      bool   // fetch nothing, as EXPLAIN does

	// What fetching took.
	fetched, retries int
	ranOut           bool // of sorted lists, and scanned instead
	cost             enginewire.Cost
	bytesBefore      int64
	planned          time.Time
	// How many of a provisional ranking's rows are known to come first, and
	// whether those are all that there are.
	certain  int64
	complete bool
}

// snapshot fills snapshots, and keeps their runs from being purged until the
// transaction ends.
func (s *session) snapshot(ctx context.Context, snapshots ...*vault.Snapshot) error {
	if !s.tx.reading {
		s.tx.reading = true
		s.proxy.compactor.enter(s)
	}
	return s.vault.Load(ctx, snapshots...)
}

func (j *job) planRead(ctx context.Context) (r *read, err error) {
	r = &read{bytesBefore: j.vault.Bytes()}
	defer func(r *read) { r.planned = time.Now() }(r)
	var snapshots []*vault.Snapshot
	sources := make([]*plan.Source, len(j.bound.Tables))
	for i, t := range j.bound.Tables {
		if t == nil || j.onlyAppends(i) {
			continue
		}
		at := slices.IndexFunc(snapshots, func(s *vault.Snapshot) bool { return s.Table == t })
		if at < 0 {
			at, snapshots = len(snapshots), append(snapshots, j.vault.Snapshot(t))
		}
		sources[i] = plan.NewSource(snapshots[at], j.vault.Keys)
	}
	if snapshots == nil {
		return r, nil
	}
	if r.accesses, err = rewrite.Plan(&j.bound, sources, func() error { return j.snapshot(ctx, snapshots...) }); err != nil {
		return nil, err
	}
	for _, access := range r.accesses {
		if slices.ContainsFunc(access.Rankings, func(k *plan.Ranking) bool { return min(k.Rows, int64(access.Largest())) > int64(j.proxy.MaxK) }) {
			access.Obstacle = fmt.Errorf("over %d rows are wanted, which is the proxy's --max-k", j.proxy.MaxK)
		}
	}
	return r, j.checkMethod(r)
}

// checkMethod holds a ranking query to blindrank.method.
func (j *job) checkMethod(r *read) (err error) {
	r.method, err = parseMethod(j.inspection.Method)
	for _, access := range r.accesses {
		switch {
		case err != nil || r.method == "auto" || !access.Ordered:
		case access.Obstacle != nil:
			err = cannotApply(r.method, access.Obstacle)
		case r.method == "threshold" && access.Rankings != nil:
			_, err = r.listsFor(access, access.Rankings[0])
		}
	}
	return err
}

func cannotApply(method string, why error) error {
	return sqlerr.Unsupported("SET blindrank.method = auto.", "method %s cannot apply: %v", method, why)
}

// provisional returns the ranking whose length the client has left open, if any.
func (r *read) provisional() *plan.Ranking {
	for _, access := range r.accesses {
		if access.Obstacle == nil && len(access.Rankings) == 1 && access.Rankings[0].Provisional {
			return access.Rankings[0]
		}
	}
	return nil
}

func (j *job) checkFallback(r *read, access *plan.Access) error {
	allowed, err := parseFallback(j.inspection.Fallback)
	if err == nil && !allowed && !r.dry && access.Obstacle != nil {
		return errNoFallback(access.Sources[0].Table, access.Obstacle)
	}
	return err
}

func errNoFallback(t *schema.Table, why error) error {
	return sqlerr.Unsupported("SET blindrank.fallback = on lets the proxy stream the whole table instead.",
		"the servers cannot narrow this read of table %q: %v", t.Name, why)
}

// fetch brings the rows to the sidecar, and splices them into the statement.
func (j *job) fetch(ctx context.Context, r *read) (*spliced, error) {
	for _, access := range r.accesses {
		if err := j.checkFallback(r, access); err != nil {
			return nil, err
		}
	}
	s := &spliced{params: slices.Clone(j.bound.Params)}
	items, whole := map[int]string{}, map[*schema.Table]string{}
	var edits []query.Edit
	for _, access := range r.accesses {
		sources, counts, err := j.narrow(ctx, r, access)
		if err == nil {
			err = j.checkFallback(r, access) // a ranking may have given up
		}
		for n, i := range access.Relations {
			switch t := access.Sources[n].Table; {
			case err != nil:
			case j.bound.Relations[i].Shadowed() && access.Obstacle == nil:
				err = s.shadow(t).add(sources[n], j.skipped)
			case j.bound.Relations[i].Shadowed():
				err = s.shadow(t).add(j.everything(ctx, r, access.Sources[n]), j.skipped)
			case access.Obstacle == nil:
				items[i], err = j.deliver(ctx, s, t, sources[n])
			case whole[t] == "":
				whole[t], err = j.deliver(ctx, s, t, j.everything(ctx, r, access.Sources[n]))
				fallthrough
			default:
				items[i] = whole[t] + j.copyColumns(j.bound.Relations[i], t)
			}
		}
		if edits = append(edits, counts...); err != nil {
			return nil, err
		}
	}
	s.sql = j.bound.Splice(items, edits...)
	return s, nil
}

func (j *job) everything(ctx context.Context, r *read, source *plan.Source) rowSource {
	if r.dry {
		return held(nil)
	}
	fallbacks.Inc()
	r.fetched += source.Rows
	return rowSource{source.Rows, func(visit vault.Visitor) error { return j.vault.ReadAll(ctx, source.Snapshot, visit) }}
}

// narrow has the servers do their part of an access. If they cannot after all,
// it gives the access an obstacle.
func (j *job) narrow(ctx context.Context, r *read, access *plan.Access) (sources []rowSource, counts []query.Edit, err error) {
	sources = slices.Repeat([]rowSource{held(nil)}, len(access.Sources))
	if _, paper := paperMethods[r.method]; paper && access.Ordered && access.Rankings != nil {
		sources, err = j.rankByPaper(ctx, r, access)
		return sources, nil, err
	}
	if access.Obstacle != nil || r.dry {
		return sources, nil, nil
	}
	if access.Lookups != nil {
		sources[0], err = j.lookUpRows(ctx, r, access)
	}
	for _, ranking := range access.Rankings {
		ranking.Rows += int64(len(j.skipped))
		winners, err := j.rank(ctx, r, access, ranking)
		if err != nil || access.Obstacle != nil {
			return nil, nil, err
		}
		for i := range sources {
			sources[i] = sources[i].then(winners[i]) // a row may come twice, but only to min and max
		}
	}
	for _, count := range access.Counts {
		n := int64(access.Sources[0].Rows)
		if count.Filter != nil || len(access.Sources) > 1 {
			n, err = j.count(ctx, r, access, access.CountToken(count.Filter))
			if err != nil {
				return nil, nil, err
			}
		}
		// The call stays, to keep the query an aggregate and the column's name.
		counts = append(counts, query.Insert(count.Call.Start, fmt.Sprintf(" (CASE WHEN true THEN %d ELSE ", n)), query.Insert(count.Call.End, " END) "))
	}
	return sources, counts, err
}

func (j *job) lookUpRows(ctx context.Context, r *read, access *plan.Access) (_ rowSource, err error) {
	var rows []vault.Row
	for _, lookup := range access.Lookups {
		if err == nil && len(lookup.Values) > 0 {
			err = j.vault.LookUp(ctx, access.Sources[0].Table, lookup.Key, lookup.Values, keep(&rows))
		}
	}
	r.fetched += len(rows)
	return held(rows), err
}

// keep returns a visitor that adds a copy of each row to a list.
func keep(rows *[]vault.Row) vault.Visitor {
	return func(row vault.Row) error {
		*rows = append(*rows, row.Clone())
		return nil
	}
}
