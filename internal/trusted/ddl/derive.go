package ddl

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/txn"
	"blindrank/sqlparse"
)

// The sidecar would fill a table that is derived from a query with what it finds in the empty
// shadows, and keep the rows itself. So the table is made empty, and an INSERT then fills it.

// Steps runs the statements that a derived table takes, in place of the client's.
type Steps struct {
	// Define runs a statement with [Run].
	Define func(*query.Statement) (tag string, err error)
	// Insert runs an INSERT as if the client had sent it.
	Insert func(*query.Statement) (tag string, err error)
}

// Derives reports whether a statement fills a table or a materialised view from a query.
func Derives(s *query.Statement) bool {
	if create := s.Tree.GetCreateTableAsStmt(); create != nil {
		return !create.Into.SkipData
	}
	if refresh := s.Tree.GetRefreshMatViewStmt(); refresh != nil {
		return !refresh.SkipData
	}
	return s.Into
}

// Derive runs a statement that Derives, and that tx.Inspection describes.
func Derive(ctx context.Context, tx *txn.Tx, s *query.Statement, steps Steps) (tag string, err error) {
	if s.Tree.GetRefreshMatViewStmt() != nil {
		view := tx.Inspection.Relations[0].OID
		if _, err := steps.Define(s); err != nil {
			return "", err
		}
		_, err = populate(ctx, tx, view, steps)
		return "REFRESH MATERIALIZED VIEW", err
	}
	s, err = qualifyNamesakes(ctx, tx, s)
	if err != nil {
		return "", err
	}
	head, source := split(s)
	create, err := parseOne(head + "\nAS " + source + "\nWITH NO DATA")
	if err != nil {
		return "", err
	}
	name, err := createdName(ctx, tx, create.Tree.GetCreateTableAsStmt().Into.Rel)
	if err != nil {
		return "", err
	}
	before, err := tx.Conn.OIDs(ctx, []string{name})
	if err != nil {
		return "", err
	}
	tag, err = steps.Define(create)
	if err != nil || before[0] != 0 { // IF NOT EXISTS has skipped it
		return tag, err
	}
	if create.Tree.GetCreateTableAsStmt().Objtype == pg.ObjectType_OBJECT_TABLE {
		return insert(name, source, steps)
	}
	made, err := tx.Conn.OIDs(ctx, []string{name})
	if err != nil {
		return "", err
	}
	return populate(ctx, tx, made[0], steps)
}

func parseOne(sql string) (*query.Statement, error) {
	statements, err := sqlparse.Parse(sql)
	if err != nil {
		return nil, sqlerr.Unlocate(err)
	}
	return statements[0], nil
}

// insert returns the tag that PostgreSQL gives a statement which has filled a new table.
func insert(name, source string, steps Steps) (tag string, err error) {
	statement, err := parseOne("INSERT INTO " + name + " " + source)
	if err != nil {
		return "", err
	}
	tag, err = steps.Insert(statement)
	return strings.Replace(tag, "INSERT 0", "SELECT", 1), err
}

// into returns the relation that CREATE TABLE AS or SELECT INTO makes.
func into(s *query.Statement) *pg.RangeVar {
	if create := s.Tree.GetCreateTableAsStmt(); create != nil {
		return create.Into.Rel
	}
	first := s.Tree.GetSelectStmt()
	for first.Larg != nil {
		first = first.Larg
	}
	return first.IntoClause.Rel
}

// qualifyNamesakes gives a schema to each name in the query that the new table could take over.
func qualifyNamesakes(ctx context.Context, tx *txn.Tx, s *query.Statement) (*query.Statement, error) {
	target := into(s)
	var edits []query.Edit
	for i, r := range s.Relations {
		if r.Node == target || r.Node.Schemaname != "" || r.Node.Relname != target.Relname {
			continue
		}
		name, err := sidecar.JSON[string](ctx, tx.Conn, `SELECT pg_catalog.to_json(identity)
			FROM pg_catalog.pg_identify_object('pg_catalog.pg_class'::pg_catalog.regclass, $1, 0)`, fmt.Sprint(tx.Inspection.Relations[i].OID))
		if err != nil {
			return nil, err
		}
		edits = append(edits, r.Replace(name))
	}
	if len(edits) == 0 {
		return s, nil
	}
	return parseOne(query.Apply(s.SQL, edits))
}

// split returns the start of a CREATE … AS that makes a statement's table, and the query that fills that.
func split(s *query.Statement) (head, source string) {
	tokens := scan(s.SQL)
	if s.Tree.GetCreateTableAsStmt() != nil {
		last := len(tokens) - 1
		end := len(s.SQL)
		if tokens[last].Token == pg.Token_DATA_P && tokens[last-1].Token == pg.Token_WITH {
			end = int(tokens[last-1].Start)
		}
		start := len(s.SQL) - len(s.After(pg.Token_AS))
		return s.SQL[:start-len("AS")], s.SQL[start:end]
	}
	target := into(s)
	name := slices.IndexFunc(tokens, func(t *pg.ScanToken) bool { return int(t.Start) == int(target.Location)-s.Offset })
	first := name
	for tokens[first].Token != pg.Token_INTO {
		first--
	}
	relation := query.Relation{Node: target}
	next := name + 1
	for next < len(tokens) && tokens[next].Token == pg.Token_ASCII_46 { // a dot
		next += 2
	}
	end := len(s.SQL)
	if next < len(tokens) {
		end = int(tokens[next].Start)
	}
	persistence := map[string]string{"t": "TEMPORARY ", "u": "UNLOGGED "}[target.Relpersistence]
	return "CREATE " + persistence + "TABLE " + relation.SQL(), s.SQL[:tokens[first].Start] + " " + s.SQL[end:]
}

// scan returns the tokens of SQL that has been parsed, less its comments.
func scan(sql string) []*pg.ScanToken {
	scanned, _ := pg.Scan(sql)
	return slices.DeleteFunc(scanned.GetTokens(), func(t *pg.ScanToken) bool {
		return t.Token == pg.Token_SQL_COMMENT || t.Token == pg.Token_C_COMMENT
	})
}

// createdName returns the qualified name that a new relation will have.
func createdName(ctx context.Context, tx *txn.Tx, relation *pg.RangeVar) (name string, err error) {
	schema := relation.Schemaname
	if relation.Relpersistence == "t" {
		schema = "pg_temp"
	}
	if schema == "" { // if there is none either, creating it fails
		schema, err = sidecar.JSON[string](ctx, tx.Conn, `SELECT pg_catalog.to_json(coalesce(pg_catalog.current_schema(), 'pg_temp'))`)
	}
	return pgx.Identifier{schema, relation.Relname}.Sanitize(), err
}
