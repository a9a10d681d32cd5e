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

// Extensions that add only types and pure functions.
var allowedExtensions = []string{"citext", "cube", "hstore", "isn", "ltree", "pg_trgm", "pgcrypto", "plpgsql", "uuid-ossp"}

var droppable = []pg.ObjectType{
	pg.ObjectType_OBJECT_TABLE, pg.ObjectType_OBJECT_VIEW, pg.ObjectType_OBJECT_INDEX, pg.ObjectType_OBJECT_SEQUENCE, pg.ObjectType_OBJECT_SCHEMA,
	pg.ObjectType_OBJECT_TYPE, pg.ObjectType_OBJECT_DOMAIN, pg.ObjectType_OBJECT_EXTENSION,
}

// Classify returns how a statement is run, or why it is refused.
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
	refuse := func(what string) (Class, error) { return 0, sqlerr.Unsupported(SeeManual, "%s is not supported", what) }
	if s.Into {
		return 0, sqlerr.Unsupported("Use CREATE TABLE, and then INSERT … SELECT.", "creating a table from a query is not supported")
	}
	if s.Tree.GetExplainStmt() != nil && s.Body().GetExecuteStmt() != nil {
		return refuse("EXPLAIN EXECUTE")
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
		for _, option := range n.CreatedbStmt.Options {
			name, value := option.GetDefElem().Defname, option.GetDefElem().Arg.GetString_().GetSval()
			if name == "oid" || name == "template" && !slices.Contains([]string{"", "template0", "template1"}, value) {
				return refuse("CREATE DATABASE with that " + name)
			}
		}
		return Database, nil
	case *pg.Node_DropdbStmt:
		return Database, nil
	case *pg.Node_CreateStmt:
		if len(n.CreateStmt.InhRelations) > 0 || n.CreateStmt.Partspec != nil {
			return refuse("inheritance or partitioning")
		}
		return Definition, nil
	case *pg.Node_ViewStmt:
		if n.ViewStmt.View.Relpersistence != "p" || len(n.ViewStmt.Options) > 0 {
			return refuse("a temporary view, or one with options,")
		}
		return Definition, nil
	case *pg.Node_CreateSchemaStmt:
		if len(n.CreateSchemaStmt.SchemaElts) > 0 {
			return refuse("CREATE SCHEMA with other statements inside it")
		}
		return Definition, nil
	case *pg.Node_CreateExtensionStmt:
		if !slices.Contains(allowedExtensions, n.CreateExtensionStmt.Extname) {
			return refuse("extension " + n.CreateExtensionStmt.Extname)
		}
		return Definition, nil
	case *pg.Node_AlterTableStmt:
		for _, command := range n.AlterTableStmt.Cmds {
			kind := command.GetAlterTableCmd().GetSubtype()
			if _, known := alterations[kind]; !known || n.AlterTableStmt.Objtype == pg.ObjectType_OBJECT_TYPE ||
				kind == pg.AlterTableType_AT_SetRelOptions && n.AlterTableStmt.Objtype != pg.ObjectType_OBJECT_INDEX {
				return refuse(commandName(s) + " with " + strings.TrimPrefix(kind.String(), "AT_"))
			}
		}
		return Definition, nil
	case *pg.Node_AlterDomainStmt:
		if n.AlterDomainStmt.Def.GetConstraint().GetSkipValidation() {
			return refuse("a NOT VALID constraint on a domain")
		}
		return Definition, nil
	case *pg.Node_DropStmt:
		if slices.Contains(droppable, n.DropStmt.RemoveType) {
			return Definition, nil
		}
	case *pg.Node_CreateSeqStmt, *pg.Node_CreateEnumStmt, *pg.Node_CompositeTypeStmt, *pg.Node_CreateDomainStmt,
		*pg.Node_CommentStmt, *pg.Node_GrantStmt, *pg.Node_GrantRoleStmt, *pg.Node_CreateRoleStmt, *pg.Node_AlterRoleStmt,
		*pg.Node_DropRoleStmt, *pg.Node_AlterRoleSetStmt, *pg.Node_AlterDatabaseSetStmt, *pg.Node_IndexStmt, *pg.Node_TruncateStmt,
		*pg.Node_RenameStmt, *pg.Node_AlterObjectSchemaStmt, *pg.Node_AlterOwnerStmt, *pg.Node_AlterSeqStmt, *pg.Node_AlterEnumStmt,
		*pg.Node_AlterDefaultPrivilegesStmt:
		return Definition, nil
	}
	return refuse(commandName(s))
}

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
