package write

import (
	"cmp"
	"context"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgproto3"
	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/bitmap"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/rowlock"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/shuffle"
	"blindrank/internal/trusted/spill"
	"blindrank/internal/trusted/vault"
	"blindrank/sqlparse"
)

// An upsert's shadow needs the stored rows that its new ones conflict with. The planner
// looks up the keys that the statement spells out. Any others are found by running it,
// and it then runs again.

// upserts returns the shadows of the tables that the statement upserts into.
func (s *statement) upserts() (shadows []*shadow.Shadow) {
	for i, relation := range s.bound.Relations {
		if relation.Upserts {
			shadows = append(shadows, s.target(s.bound.Tables[i]))
		}
	}
	return shadows
}

// runUpserting runs the statement once, and reports whether it met every stored row that it should have.
func (s *statement) runUpserting(ctx context.Context) (complete bool, err error) {
	failure := s.runOnShadows(ctx)
	// Two new rows may clash only because one of them missed its stored conflict.
	clash := sqlerr.Is(failure, sqlerr.UniqueViolation) || sqlerr.Is(failure, sqlerr.CardinalityViolation)
	if failure != nil && !clash {
		return false, failure
	}
	complete = true
	for _, sh := range s.upserts() {
		proposed := sh.Edits
		if clash {
			proposed = s.proposedRows(ctx, sh.Table)
		}
		found, err := s.findConflicts(ctx, sh, proposed)
		if err != nil {
			return false, err
		}
		complete = complete && !found
	}
	if !complete {
		return false, nil
	}
	for _, sh := range s.upserts() {
		if err := s.awaitWriters(ctx, sh); err != nil {
			return false, err
		}
	}
	return true, failure
}

// findConflicts gives a shadow the stored rows that share a key with some new ones, and
// reports whether there were any that it had not met.
func (s *statement) findConflicts(ctx context.Context, sh *shadow.Shadow, proposed *spill.List[shadow.Edit]) (found bool, err error) {
	if proposed == nil {
		return false, nil
	}
	met := sh.Rows.Len()
	for _, key := range s.tx.Vault.Uniques(sh.Table) {
		if err := s.lookUpAll(ctx, sh, key, proposed); err != nil {
			return false, err
		}
	}
	s.read.Fetched += sh.Rows.Len() - met
	return sh.Rows.Len() > met, nil
}

const (
	// maxLookedUp is the most values in one look-up.
	maxLookedUp = 1 << 16
	// shuffleMemory is how many bytes of values wait in memory.
	shuffleMemory = 16 << 20
)

// lookUpAll gives a shadow the stored rows that have the new ones' values of one key. The
// values are shuffled, so that no request says when in the statement a row came.
func (s *statement) lookUpAll(ctx context.Context, sh *shadow.Shadow, key vault.Unique, proposed *spill.List[shadow.Edit]) error {
	all := shuffle.New(shuffleMemory)
	defer all.Close()
	err := proposed.Each(func(e shadow.Edit) error {
		if e.New == nil {
			return nil
		}
		if value, ok := key.Value(*e.New); ok {
			return all.Add([]byte(value))
		}
		return nil
	})
	if err != nil {
		return err
	}
	var values []schema.Key
	lookUp := func() error {
		some := values
		values = nil
		return sh.Add(vault.Stream{Rows: len(some), Each: func(visit vault.Visitor) error { return s.tx.Vault.LookUpBy(ctx, key, some, visit) }})
	}
	err = all.Drain(func(value []byte) error {
		values = append(values, schema.Key(value))
		if len(values) < maxLookedUp {
			return nil
		}
		return lookUp()
	})
	if err != nil || len(values) == 0 {
		return err
	}
	return lookUp()
}

// awaitWriters waits for the transactions that are changing an upsert's conflicts. Until
// they end nobody knows whether those are conflicts, even for DO NOTHING.
func (s *statement) awaitWriters(ctx context.Context, sh *shadow.Shadow) error {
	locks := s.tx.Locks()
	changes := bitmap.Set[token.ID]{} // for these, locking the row does the waiting
	edited := sh.Edits.Each(func(e shadow.Edit) error {
		if e.Old != nil {
			changes.Add(e.Old.Run, e.Old.Position)
		}
		return nil
	})
	locked := sh.Locked.Each(func(row vault.Row) error {
		changes.Add(row.Run, row.Position)
		return nil
	})
	if err := cmp.Or(edited, locked); err != nil {
		return err
	}
	return sh.Rows.Each(func(row vault.Row) error {
		if changes.Has(row.Run, row.Position) || s.tx.Vault.Wrote(row.Run) {
			return nil
		}
		for _, claim := range rowlock.Claims(sh.Table, row.Values, row.Keys) {
			if err := locks.Await(ctx, claim); err != nil {
				return err
			}
		}
		if locks.Outdated(rowlock.Version(sh.Table, row.Handle)) {
			return sqlerr.Concurrent()
		}
		return nil
	})
}

// proposedRows returns all that the statement would insert into a table if nothing
// conflicted. It returns nothing if even that fails: the statement's own error then stands.
func (s *statement) proposedRows(ctx context.Context, t *schema.Table) *spill.List[shadow.Edit] {
	statements, err := sqlparse.Parse(s.spliced.SQL)
	if err != nil {
		return nil
	}
	probe := shadow.ForProbing(s.tx, t)
	sql := redirect(statements[0], t.Name, probe.SQL())
	err = shadow.Run(ctx, s.tx, append(s.shadows(), probe), func() error {
		_, _, err := s.tx.Conn.RowsAs(ctx, s.bound.Reading, sql, s.spliced.Params, pgproto3.BinaryFormat)
		return err
	})
	if err != nil {
		return nil
	}
	return probe.Edits
}

// redirect returns a statement whose upserts into a table are plain inserts into another.
func redirect(s *query.Statement, table, other string) string {
	var edits []query.Edit
	query.Walk(s.Tree, func(m proto.Message) bool {
		insert, ok := m.(*pg.InsertStmt)
		if !ok || insert.OnConflictClause == nil || insert.Relation.Relname != table {
			return true
		}
		target := s.Relations[slices.IndexFunc(s.Relations, func(r query.Relation) bool { return r.Node == insert.Relation })]
		name := other
		if insert.Relation.Alias == nil {
			name += " AS " + pgx.Identifier{table}.Sanitize()
		}
		edits = append(edits,
			query.Edit{Span: target.Span, Text: " " + name + " "},
			query.Edit{Span: clauseAt(s.SQL, int(insert.OnConflictClause.Location)), Text: " "})
		return true
	})
	return query.Apply(s.SQL, edits)
}

// clauseAt returns the span from an offset up to RETURNING, or the end of the statement
// or of the brackets that it stands in.
func clauseAt(sql string, start int) query.Span {
	scanned, _ := pg.Scan(sql[start:]) // it has been parsed
	depth := 0
	for _, t := range scanned.GetTokens() {
		switch t.Token {
		case pg.Token_ASCII_40:
			depth++
		case pg.Token_ASCII_41:
			depth--
		}
		if depth < 0 || depth == 0 && t.Token == pg.Token_RETURNING {
			return query.Span{Start: start, End: start + int(t.Start)}
		}
	}
	return query.Span{Start: start, End: len(sql)}
}
