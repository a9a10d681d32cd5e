// Package allow says which statements the proxy runs, and in which way.
//
// The shadows are empty, so nothing may read or write one unless the proxy sees it
// in a statement's text. That holds because only the statements listed here are run,
// the proxy expands views itself, and the sidecar's guards stop users' functions (package routine).
package allow

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/spool"
)

// A Class is a way of running a statement.
type Class int

// The classes.
const (
	TransactionControl Class = iota
	SessionState             // touches no table
	Data                     // reads or writes rows
	Routine                  // DO or CALL
	Definition               // transactional DDL
	Database                 // CREATE or DROP DATABASE
	Maintenance              // VACUUM, ANALYZE or REINDEX
)

// SeeManual is the hint for a statement that is refused.
const SeeManual = "docs/sql.md lists the supported statements."

// Built-in functions that run SQL given as text, or keep data in the sidecar.
var forbiddenFunctions = []string{
	"query_to_xml", "query_to_xml_and_xmlschema", "table_to_xml", "table_to_xml_and_xmlschema",
	"schema_to_xml", "schema_to_xml_and_xmlschema", "database_to_xml", "database_to_xml_and_xmlschema",
	"query_to_xmlschema", "ts_stat", "ts_rewrite", "lo_creat", "lo_create", "lo_from_bytea", "lo_import",
}

// Classify returns how a statement is run, or else why it is refused.
func Classify(s *query.Statement) (Class, error) {
	for _, name := range s.Functions {
		if err := checkFunction(name); err != nil {
			return 0, err
		}
	}
	if slices.ContainsFunc(s.Relations, func(r query.Relation) bool { return strings.HasPrefix(r.Node.Relname, spool.Prefix) }) {
		return 0, sqlerr.New(sqlerr.InsufficientPrivilege, "Use another name.", "names that start with %s are the proxy's", spool.Prefix)
	}
	if s.Into || s.Body().GetRefreshMatViewStmt() != nil {
		return Definition, checkDerived(s)
	}
	if s.Tree.GetExplainStmt() != nil && s.Body().GetExecuteStmt() != nil {
		return 0, refuse("EXPLAIN EXECUTE")
	}
	switch n := s.Body().Node.(type) {
	case *pg.Node_TransactionStmt:
		return TransactionControl, nil
	case *pg.Node_VariableSetStmt, *pg.Node_VariableShowStmt, *pg.Node_DiscardStmt, *pg.Node_DeallocateStmt,
		*pg.Node_FetchStmt, *pg.Node_ClosePortalStmt, *pg.Node_UnlistenStmt, *pg.Node_ConstraintsSetStmt, *pg.Node_LockStmt,
		*pg.Node_PrepareStmt, *pg.Node_ExecuteStmt, *pg.Node_ListenStmt, *pg.Node_NotifyStmt:
		return SessionState, nil
	case *pg.Node_DoStmt, *pg.Node_CallStmt:
		return Routine, nil
	case *pg.Node_SelectStmt, *pg.Node_InsertStmt, *pg.Node_UpdateStmt, *pg.Node_DeleteStmt, *pg.Node_MergeStmt,
		*pg.Node_DeclareCursorStmt:
		return Data, nil
	case *pg.Node_CopyStmt:
		if n.CopyStmt.Filename != "" || n.CopyStmt.IsProgram {
			return 0, sqlerr.Unsupported(`Use psql's \copy, or COPY with STDIN or STDOUT.`,
				"COPY with a file or program on the server is not supported")
		}
		return Data, nil
	case *pg.Node_VacuumStmt, *pg.Node_ReindexStmt:
		return Maintenance, nil
	case *pg.Node_CreatedbStmt:
		return Database, checkDatabase(n.CreatedbStmt)
	case *pg.Node_DropdbStmt:
		return Database, nil
	}
	return Definition, checkDefinition(s)
}

func checkFunction(name string) error {
	if slices.Contains(forbiddenFunctions, name) || slices.Contains(sidecar.Helpers, name) {
		return sqlerr.Unsupported("Name the tables in the statement itself, and keep large objects in bytea columns.",
			"function %s is not supported: it would bypass the encryption", name)
	}
	return nil
}

// checkDerived is for a statement that fills a table or a materialised view from a query.
func checkDerived(s *query.Statement) error {
	create := s.Tree.GetCreateTableAsStmt()
	switch {
	case create == nil && s.Tree.GetSelectStmt() == nil && s.Tree.GetRefreshMatViewStmt() == nil:
		return sqlerr.Unsupported("Use it as a statement of its own, or explain its query alone.", "a table cannot be filled from a query here")
	case create.GetQuery().GetExecuteStmt() != nil:
		return refuse("CREATE TABLE AS EXECUTE")
	case create.GetObjtype() == pg.ObjectType_OBJECT_MATVIEW:
		return checkCycles(create.Query)
	}
	return nil
}

func refuse(what string) error { return sqlerr.Unsupported(SeeManual, "%s is not supported", what) }

// commandName returns a statement's leading keywords, such as CREATE VIEW.
func commandName(s *query.Statement) string {
	scanned, err := pg.Scan(s.SQL)
	if err != nil {
		return "this statement"
	}
	var words []string
	for _, t := range scanned.Tokens {
		if t.KeywordKind != pg.KeywordKind_NO_KEYWORD && t.Token != pg.Token_IF_P && t.Token != pg.Token_ON && len(words) < 4 {
			words = append(words, strings.ToUpper(s.SQL[t.Start:t.End]))
		} else if len(words) > 0 {
			break
		}
	}
	return strings.Join(words, " ")
}
