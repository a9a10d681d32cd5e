// Package sizes gives statements that read PostgreSQL's catalogs the true row counts and sizes
// of encrypted tables, in place of those of their empty shadows.
//
// It writes the figures into the statement's text, so nothing in the sidecar has to keep them.
package sizes

import (
	"context"
	"fmt"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

// functions has those that sidecar/sizes.sql has a namesake of.
var functions = []string{"pg_relation_size", "pg_table_size", "pg_indexes_size", "pg_total_relation_size"}

// keys has the column with a table's OID, in each relation that counts its rows.
var keys = map[string]string{"pg_class": "oid", "pg_stat_user_tables": "relid", "pg_stat_all_tables": "relid"}

// A Request is what one statement asks about.
type Request struct {
	statement *query.Statement
	relations []int
	calls     []*pg.FuncCall
}

// Find returns nil unless a statement asks for counts or sizes.
func Find(s *query.Statement) *Request {
	isSize := func(name string) bool { return slices.Contains(functions, name) }
	isCounter := func(r query.Relation) bool {
		return keys[r.Node.Relname] != "" && (r.Node.Schemaname == "" || r.Node.Schemaname == "pg_catalog")
	}
	if s.SystemColumns || s.Locks || !slices.ContainsFunc(s.Functions, isSize) && !slices.ContainsFunc(s.Relations, isCounter) {
		return nil
	}
	r := &Request{statement: s}
	namesCount := false
	query.Walk(s.Tree, func(m proto.Message) bool {
		switch n := m.(type) {
		case *pg.FuncCall:
			if isSize(query.BuiltinName(n.Funcname)) && len(n.Args) == 1 {
				r.calls = append(r.calls, n)
			}
		case *pg.String:
			namesCount = namesCount || n.Sval == "reltuples" || n.Sval == "relpages"
		}
		return true
	})
	for i, relation := range s.Relations {
		// Most statements that read pg_class want no count.
		if isCounter(relation) && !relation.Written && (namesCount || relation.Node.Relname != "pg_class") {
			r.relations = append(r.relations, i)
		}
	}
	if r.calls == nil && r.relations == nil {
		return nil
	}
	return r
}

// Restate returns the statement with the figures in it. S1 sees all the database's tables listed.
func (r *Request) Restate(ctx context.Context, tx *txn.Tx) (string, error) {
	figures, err := measure(ctx, tx)
	if err != nil {
		return "", err
	}
	s := r.statement
	items := map[int]string{}
	for _, i := range r.relations {
		name := s.Relations[i].Node.Relname
		items[i] = fmt.Sprintf("(SELECT counted.* FROM pg_catalog.%s AS own, pg_catalog.jsonb_populate_record(own, "+
			"coalesce(%s -> own.%s::pg_catalog.text, '{}')) AS counted)", name, figures, keys[name])
	}
	var edits []query.Edit
	for _, call := range r.calls {
		start := int(call.Location) - s.Offset
		end := start + strings.IndexByte(s.SQL[start:], '(') + 1
		text := fmt.Sprintf("information_schema.%s(%s, ", query.FunctionName(call), figures)
		edits = append(edits, query.Edit{Span: query.Span{Start: start, End: end}, Text: text})
	}
	return s.Splice(items, edits...), nil
}

// measure returns a jsonb literal with each table's figures, by OID.
func measure(ctx context.Context, tx *txn.Tx) (string, error) {
	const pageSize = 8192
	oids, err := tx.Catalog.Tables(ctx)
	if err != nil || len(oids) == 0 {
		return "'{}'::pg_catalog.jsonb", err
	}
	var snapshots []*vault.Snapshot
	var ids enginewire.IDs
	for _, oid := range oids {
		s := tx.Vault.Snapshot(&schema.Table{Number: tx.Catalog.NumberOf(oid)})
		snapshots = append(snapshots, s)
		ids = append(ids, s.ID)
	}
	if err := tx.Load(ctx, snapshots...); err != nil {
		return "", err
	}
	var stored enginewire.Sizes
	if err := tx.Vault.Do(ctx, engineclient.Call{Kind: enginewire.KindMeasure, Request: &ids, Reply: &stored}); err != nil {
		return "", err
	}
	var members []string
	for i, size := range stored[:min(len(stored), len(oids))] {
		if len(snapshots[i].Runs) == 0 { // it is as empty as its shadow
			continue
		}
		members = append(members, fmt.Sprintf(`"%d": {"reltuples": %d, "n_live_tup": %[2]d, "relpages": %d, "table": %d, "indexes": %d}`,
			oids[i], snapshots[i].Rows, size.Bulk/pageSize, size.Bulk, size.Keys))
	}
	return "'{" + strings.Join(members, ", ") + "}'::pg_catalog.jsonb", nil
}
