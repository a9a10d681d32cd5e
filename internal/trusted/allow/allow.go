// Package allow says which statements the proxy runs, and in which way.
//
// The shadows are empty, so nothing may read or write one unless the proxy sees it
// in a statement's text. That holds because only the statements listed here are run,
// none of them can define a function, trigger or rule, and the proxy expands views itself.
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
		if slices.Contains(forbiddenFunctions, name) || slices.Contains(sidecar.Helpers, name) {
			return 0, sqlerr.Unsupported("Name the tables in the statement itself, and keep large objects in bytea columns.",
				"function %s is not supported: it would bypass the encryption", name)
		}
	}
	if slices.ContainsFunc(s.Relations, func(r query.Relation) bool { return strings.HasPrefix(r.Node.Relname, spool.Prefix) }) {
		return 0, sqlerr.New(sqlerr.InsufficientPrivilege, "Use another name.", "names that start with %s are the proxy's", spool.Prefix)
	}
	if s.Into {
		return 0, sqlerr.Unsupported("Use CREATE TABLE, and then INSERT … SELECT.", "creating a table from a query is not supported")
	}
	if s.Tree.GetExplainStmt() != nil && s.Body().GetExecuteStmt() != nil {
		return 0, refuse("EXPLAIN EXECUTE")
	}
	switch n := s.Body().Node.(type) {
	case *pg.Node_TransactionStmt:
		return TransactionControl, nil
	case *pg.Node_VariableSetStmt, *pg.Node_VariableShowStmt, *pg.Node_DiscardStmt, *pg.Node_DeallocateStmt,
		*pg.Node_FetchStmt, *pg.Node_ClosePortalStmt, *pg.Node_UnlistenStmt, *pg.Node_ConstraintsSetStmt, *pg.Node_LockStmt,
		*pg.Node_PrepareStmt, *pg.Node_ExecuteStmt, *pg.Node_DoStmt:
		return SessionState, nil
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
