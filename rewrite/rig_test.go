package rewrite

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
	"blindrank/keystore"
	"blindrank/sqlparse"
)

func fourBytes(n int32) []byte  { return binary.BigEndian.AppendUint32(nil, uint32(n)) }
func eightBytes(n int64) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }

// Every table in these tests has this definition and these rows.
var (
	testTable = schema.Table{
		Name: "t",
		Columns: []schema.Column{
			{Number: 1, Name: "id", BaseType: pgtype.Int4OID, NotNull: true},
			{Number: 2, Name: "a", BaseType: pgtype.Int4OID},
			{Number: 3, Name: "flag", BaseType: pgtype.BoolOID},
			{Number: 4, Name: "label", BaseType: pgtype.VarcharOID},
			{Number: 5, Name: "at", BaseType: pgtype.TimestampOID},
			{Number: 6, Name: "doc", BaseType: pgtype.JSONBOID},
		},
		UniqueKeys: []schema.UniqueKey{{Columns: []int{1}}},
	}
	testRows = []schema.Row{
		{fourBytes(1), fourBytes(10), {1}, []byte("x"), nil, nil},
		{fourBytes(2), fourBytes(20), {0}, []byte("y"), nil, nil},
		{fourBytes(3), nil, nil, nil, nil, nil},
		{fourBytes(4), fourBytes(4), {1}, []byte("x "), nil, nil},
	}
)

// An answer is what the sidecar returns for a SELECT.
type answer struct {
	oid    uint32
	values [][]byte
}

var (
	yes = answer{pgtype.BoolOID, [][]byte{{1}}}
	no  = answer{pgtype.BoolOID, [][]byte{{0}}}
)

// A session stands in for the sidecar, and for the client's part in a statement.
type session struct {
	answers  map[string]answer                                                // by a part of the SQL
	evaluate func(sql string, params []query.Param) (uint32, [][]byte, error) // in place of answers
	params   []query.Param
	rowLimit uint32
	// ownAverage is set if a user has defined a function called avg.
	ownAverage bool

	loaded bool // Plan asked for the snapshots
}

// plan plans a statement, in which every relation but "plain" is an encrypted table.
func (s *session) plan(t *testing.T, sql string) ([]*plan.Access, error) {
	t.Helper()
	statements, err := sqlparse.Parse(sql)
	if err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	aggregate := query.Traits{Aggregate: true}
	bound := &query.Bound{Statement: statements[0], Params: s.params, RowLimit: s.rowLimit, Evaluate: s.evaluate, Traits: map[string]query.Traits{
		"min": aggregate, "max": aggregate, "count": aggregate, "sum": aggregate, "stddev": aggregate, "rank": aggregate,
		"avg": {Aggregate: true, Overloaded: s.ownAverage}, "random": {Volatile: true}, "set_config": {Volatile: true}, "generate_series": {Set: true},
	}}
	if bound.Evaluate == nil {
		bound.Evaluate = func(asked string, _ []query.Param) (uint32, [][]byte, error) {
			for part, a := range s.answers {
				if strings.Contains(asked, part) {
					return a.oid, a.values, nil
				}
			}
			return 0, nil, fmt.Errorf("the sidecar was asked: %s", asked)
		}
	}
	v := vault.New(nil, new(keystore.Proxy), token.ID{})
	sources := make([]*plan.Source, len(bound.Relations))
	bound.Tables = make([]*schema.Table, len(bound.Relations))
	for i, relation := range bound.Relations {
		if relation.Node.Relname != "plain" {
			bound.Tables[i] = &testTable
			sources[i] = plan.NewSource(snapshot(v), v.Keys)
		}
	}
	return Plan(bound, sources, func() error {
		s.loaded = true
		return nil
	})
}

func snapshot(v *vault.Vault) *vault.Snapshot {
	s := v.Snapshot(&testTable)
	for i := range testTable.Columns {
		column := &testTable.Columns[i]
		for _, row := range testRows {
			if cells := cell.Of(column); cells.Kind.Ordered() && row[i] != nil {
				s.Stats(column).AddOrder(cells, row[i])
			}
		}
	}
	return s
}

// access returns a statement's one access.
func (s *session) access(t *testing.T, sql string) *plan.Access {
	t.Helper()
	accesses, err := s.plan(t, sql)
	if err != nil || len(accesses) != 1 {
		t.Fatalf("%s: got %d accesses, %v", sql, len(accesses), err)
	}
	return accesses[0]
}

// narrowed is access, for a statement that must have no obstacle.
func (s *session) narrowed(t *testing.T, sql string) *plan.Access {
	t.Helper()
	access := s.access(t, sql)
	if access.Obstacle != nil {
		t.Fatalf("%s: %v", sql, access.Obstacle)
	}
	return access
}

// wantObstacle requires a table of a statement to be read whole, for a reason that has some words.
func (s *session) wantObstacle(t *testing.T, sql, words string) {
	t.Helper()
	accesses, err := s.plan(t, sql)
	if err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	if got := accesses[0].Obstacle; got == nil || !strings.Contains(got.Error(), words) {
		t.Errorf("%s: got the obstacle %v, want one with %q", sql, got, words)
	}
}

// joined counts the rows of an access's join that pass a filter, if each table has some rows.
func joined(access *plan.Access, filter *plan.Filter, rows ...schema.Row) int64 {
	fetched := make([][]vault.Row, len(access.Sources))
	for i := range fetched {
		for _, row := range rows {
			fetched[i] = append(fetched[i], vault.Row{Values: row})
		}
	}
	count, _ := (&plan.Ranking{Filter: filter}).Certain(access.Join, fetched, 1000)
	return count
}

// passing returns the ids of the rows that pass a filter, as digits.
func passing(access *plan.Access, filter *plan.Filter) (ids string) {
	for _, row := range testRows {
		if joined(access, filter, row) == 1 {
			ids += fmt.Sprint(schema.Integer(row[0]))
		}
	}
	return ids
}

// wantRows requires each condition to become a filter that passes the rows with some ids.
func (s *session) wantRows(t *testing.T, conditions map[string]string) {
	t.Helper()
	for condition, want := range conditions {
		access := s.narrowed(t, "SELECT count(*) FROM t WHERE "+condition)
		if len(access.Counts) != 1 {
			t.Fatalf("%s: got %+v", condition, access)
		}
		if got := passing(access, access.Counts[0].Filter); got != want {
			t.Errorf("%s passes rows %q, want %q", condition, got, want)
		}
	}
}

// describeKeys prints a ranking's keys as the servers get them, which is with the greatest sum first.
func describeKeys(access *plan.Access, r *plan.Ranking) string {
	var keys []string
	for _, key := range access.Token(r.Filter, r.Keys, 16).Keys {
		var text string
		for _, column := range access.Sources[0].Columns() {
			for _, term := range key.Terms {
				if term.Page.ID == column.ID() {
					text += fmt.Sprintf("%+d%s", term.Weight, column.Name)
				}
			}
		}
		if key.NullsFirst {
			text += " nulls first"
		}
		keys = append(keys, text)
	}
	return strings.Join(keys, ", ")
}
