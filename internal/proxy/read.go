package proxy

import (
	"context"
	"slices"

	"blindrank/internal/query"
	"blindrank/internal/s1"
	"blindrank/internal/schema"
	"blindrank/internal/sqlerr"
	"blindrank/internal/token"
	"blindrank/internal/vault"
	"blindrank/rewrite"
)

// A read is how a statement gets the rows of the encrypted tables that it reads.
type read struct {
	snapshots []*vault.Snapshot // one a table
	// Either the servers rank the one table, by these tokens…
	forS1, forS2 *token.Token
	// …or this is why they cannot, and the tables are streamed whole.
	obstacle error

	// Fetching the rows fills in the rest.
	sql         string
	params      []query.Param
	spools      []string
	fetched     int
	cost        s1.Cost
	bytesBefore int64
}

func (j *job) planRead(ctx context.Context) (*read, error) {
	r := &read{sql: j.bound.SQL, params: slices.Clone(j.bound.Params), bytesBefore: j.vault.Bytes()}
	if j.bound.Locks || j.bound.SystemColumns {
		return nil, sqlerr.Unsupported("Leave out FOR UPDATE, FOR SHARE, and ctid, xmin and their kin.",
			"encrypted tables have no row locks or system columns")
	}
	var tables []*schema.Table
	for i, t := range j.bound.Tables {
		if t == nil || j.bound.Relations[i].Written || slices.Contains(tables, t) {
			continue
		}
		// The spliced statement no longer names the table, so the sidecar would not check.
		if !j.inspection.Relations[i].Readable {
			return nil, sqlerr.New(sqlerr.InsufficientPrivilege, "", "permission denied for table %s", t.Name)
		}
		tables = append(tables, t)
	}
	if len(tables) == 0 {
		return r, nil
	}
	var err error
	if r.snapshots, err = j.vault.Snapshots(ctx, tables); err != nil {
		return nil, err
	}
	var ranking *query.Ranking
	if ranking, r.obstacle = rewrite.Ranking(&j.bound); r.obstacle == nil {
		r.forS1, r.forS2, r.obstacle = rewrite.Tokens(ranking, r.snapshots[0], j.vault.Keys)
	}
	return r, j.checkMethod(r)
}

// checkMethod holds a ranking query to blindrank.method.
func (j *job) checkMethod(r *read) error {
	method, err := parseMethod(j.inspection.Method)
	const hint = "SET blindrank.method = auto."
	switch selection := j.bound.Body().GetSelectStmt(); {
	case err != nil || method == "auto" || len(selection.GetSortClause()) == 0 || selection.LimitCount == nil:
		return err
	case r.obstacle != nil:
		return sqlerr.Unsupported(hint, "method %s cannot apply: %v", method, r.obstacle)
	case method != "scan":
		return sqlerr.Unsupported(hint, "method %s cannot apply: table %q has no sorted lists", method, r.snapshots[0].Table.Name)
	}
	return nil
}

// fetch brings the rows to the sidecar, and splices them into the statement.
func (j *job) fetch(ctx context.Context, r *read) error {
	if r.obstacle == nil {
		return j.splice(ctx, r, func(s *vault.Snapshot) rowSource {
			return rowSource{min(s.Rows, r.forS1.K), func(visit vault.Visitor) (err error) {
				r.cost, err = j.vault.Rank(ctx, s, r.forS1, r.forS2, visit)
				return err
			}}
		})
	}
	if allowed, err := parseFallback(j.inspection.Fallback); err != nil {
		return err
	} else if !allowed {
		return sqlerr.Unsupported("SET blindrank.fallback = on lets the proxy stream the whole table instead.",
			"the servers cannot narrow this read of table %q: %v", r.snapshots[0].Table.Name, r.obstacle)
	}
	return j.splice(ctx, r, func(s *vault.Snapshot) rowSource {
		return rowSource{s.Rows, func(visit vault.Visitor) error { return j.vault.ReadAll(ctx, s, visit) }}
	})
}
