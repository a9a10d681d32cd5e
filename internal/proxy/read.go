package proxy

import (
	"context"
	"fmt"
	"slices"

	"blindrank/internal/plan"
	"blindrank/internal/query"
	"blindrank/internal/s1"
	"blindrank/internal/schema"
	"blindrank/internal/sqlerr"
	"blindrank/internal/vault"
	"blindrank/rewrite"
)

// A read is how a statement gets the rows of the encrypted tables that it reads.
type read struct {
	accesses []*plan.Access
	dry      bool // fetch nothing, as EXPLAIN does

	// What fetching took.
	fetched, retries int
	cost             s1.Cost
	bytesBefore      int64
	// How many of a provisional ranking's rows are known to come first, and
	// whether those are all that there are.
	certain  int64
	complete bool
}

func (j *job) planRead(ctx context.Context) (r *read, err error) {
	r = &read{bytesBefore: j.vault.Bytes()}
	if j.bound.Locks || j.bound.SystemColumns {
		return nil, sqlerr.Unsupported("Leave out FOR UPDATE, FOR SHARE, and ctid, xmin and their kin.",
			"encrypted tables have no row locks or system columns")
	}
	var tables []*schema.Table
	for i, t := range j.bound.Tables {
		if t != nil && !j.bound.Relations[i].Written && !slices.Contains(tables, t) {
			tables = append(tables, t)
		}
	}
	if len(tables) == 0 {
		return r, nil
	}
	snapshots, err := j.vault.Snapshots(ctx, tables)
	if err != nil {
		return nil, err
	}
	sources := make([]*plan.Source, len(j.bound.Tables))
	for i, t := range j.bound.Tables {
		if t != nil && !j.bound.Relations[i].Written {
			sources[i] = plan.NewSource(snapshots[slices.Index(tables, t)], j.vault.Keys)
		}
	}
	if r.accesses, err = rewrite.Plan(&j.bound, sources); err != nil {
		return nil, err
	}
	return r, j.checkMethod(r)
}

// checkMethod holds a ranking query to blindrank.method.
func (j *job) checkMethod(r *read) error {
	method, err := parseMethod(j.inspection.Method)
	const hint = "SET blindrank.method = auto."
	for _, access := range r.accesses {
		switch {
		case err != nil || method == "auto" || !access.Ordered:
		case access.Obstacle != nil:
			return sqlerr.Unsupported(hint, "method %s cannot apply: %v", method, access.Obstacle)
		case method != "scan":
			return sqlerr.Unsupported(hint, "method %s cannot apply: table %q has no sorted lists", method, access.Sources[0].Table.Name)
		}
	}
	return err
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
		return sqlerr.Unsupported("SET blindrank.fallback = on lets the proxy stream the whole table instead.",
			"the servers cannot narrow this read of table %q: %v", access.Sources[0].Table.Name, access.Obstacle)
	}
	return err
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
	r.fetched += source.Rows
	return rowSource{source.Rows, func(visit vault.Visitor) error { return j.vault.ReadAll(ctx, source.Snapshot, visit) }}
}

// narrow has the servers do their part of an access. If they cannot after all,
// it gives the access an obstacle.
func (j *job) narrow(ctx context.Context, r *read, access *plan.Access) (sources []rowSource, counts []query.Edit, err error) {
	sources = slices.Repeat([]rowSource{held(nil)}, len(access.Sources))
	if access.Obstacle != nil || r.dry {
		return sources, nil, nil
	}
	for _, ranking := range access.Rankings {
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
			if n, err = j.scan(ctx, r, access, access.Token(count.Filter, nil, 0), nil); err != nil {
				return nil, nil, err
			}
		}
		// The call stays, to keep the query an aggregate and the column's name.
		counts = append(counts, query.Insert(count.Call.Start, fmt.Sprintf(" (CASE WHEN true THEN %d ELSE ", n)), query.Insert(count.Call.End, " END) "))
	}
	return sources, counts, nil
}
