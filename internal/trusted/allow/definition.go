package allow

import (
	"cmp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
)

// Extensions that add only types and pure functions.
var allowedExtensions = []string{
	"btree_gin", "btree_gist", "citext", "cube", "fuzzystrmatch", "hstore", "intarray", "isn", "ltree", "pg_trgm", "pgcrypto", "plpgsql",
	"unaccent", "uuid-ossp",
}

// checkDefinition refuses any statement but the transactional DDL that the proxy can honour.
func checkDefinition(s *query.Statement) error {
	switch n := s.Body().Node.(type) {
	case *pg.Node_CreateStmt:
		if len(n.CreateStmt.InhRelations) > 0 || n.CreateStmt.Partspec != nil {
			return refuse("inheritance or partitioning")
		}
	case *pg.Node_ViewStmt:
		return checkView(n.ViewStmt)
	case *pg.Node_CreateSchemaStmt:
		if len(n.CreateSchemaStmt.SchemaElts) > 0 {
			return refuse("CREATE SCHEMA with other statements inside it")
		}
	case *pg.Node_CreateExtensionStmt:
		if !slices.Contains(allowedExtensions, n.CreateExtensionStmt.Extname) {
			return refuse("extension " + n.CreateExtensionStmt.Extname)
		}
	case *pg.Node_AlterTableStmt:
		return checkAlterations(s, n.AlterTableStmt)
	case *pg.Node_AlterDomainStmt:
		if n.AlterDomainStmt.Def.GetConstraint().GetSkipValidation() {
			return refuse("a NOT VALID constraint on a domain")
		}
	case *pg.Node_CreateFunctionStmt, *pg.Node_RenameStmt:
		return checkRoutineName(s)
	case *pg.Node_CreateTrigStmt:
		return checkSupportFunctions(s)
	case *pg.Node_DefineStmt:
		if n.DefineStmt.Kind != pg.ObjectType_OBJECT_AGGREGATE && n.DefineStmt.Kind != pg.ObjectType_OBJECT_COLLATION {
			return refuse(commandName(s))
		}
		return cmp.Or(checkRoutineName(s), checkSupportFunctions(s))
	case *pg.Node_DropStmt, *pg.Node_DropTableSpaceStmt, *pg.Node_DropSubscriptionStmt, *pg.Node_DropUserMappingStmt:
		// What cannot be made is not there, or is the superuser's.
	case *pg.Node_CreateSeqStmt, *pg.Node_CreateEnumStmt, *pg.Node_CompositeTypeStmt, *pg.Node_CreateDomainStmt,
		*pg.Node_CommentStmt, *pg.Node_GrantStmt, *pg.Node_GrantRoleStmt, *pg.Node_CreateRoleStmt, *pg.Node_AlterRoleStmt,
		*pg.Node_DropRoleStmt, *pg.Node_AlterRoleSetStmt, *pg.Node_AlterDatabaseSetStmt, *pg.Node_IndexStmt, *pg.Node_TruncateStmt,
		*pg.Node_AlterFunctionStmt, *pg.Node_AlterObjectSchemaStmt, *pg.Node_AlterOwnerStmt, *pg.Node_AlterSeqStmt, *pg.Node_AlterEnumStmt,
		*pg.Node_AlterDefaultPrivilegesStmt:
	default:
		return refuse(commandName(s))
	}
	return nil
}

func checkDatabase(create *pg.CreatedbStmt) error {
	for _, option := range create.Options {
		name, value := option.GetDefElem().Defname, option.GetDefElem().Arg.GetString_().GetSval()
		if name == "oid" || name == "template" && !slices.Contains([]string{"", "template0", "template1"}, value) {
			return refuse("CREATE DATABASE with that " + name)
		}
	}
	return nil
}

func checkView(view *pg.ViewStmt) error {
	if view.View.Relpersistence != "p" || len(view.Options) > 0 {
		return refuse("a temporary view, or one with options,")
	}
	return checkCycles(view.Query)
}

func checkCycles(view *pg.Node) (err error) {
	query.Walk(view, func(m proto.Message) bool {
		if cycle, ok := m.(*pg.CTECycleClause); ok && (!printable(cycle.CycleMarkValue) || !printable(cycle.CycleMarkDefault)) {
			err = sqlerr.Unsupported("Use plain literals, such as TO true DEFAULT false.", "a view cannot have CYCLE values of that type")
		}
		return err == nil
	})
	return err
}

// cycleTypes are those whose constants the sidecar can print in a form that CYCLE takes.
var cycleTypes = []string{"bool", "int2", "int4", "int8", "numeric", "float4", "float8", "text", "varchar", "date", "timestamp", "timestamptz", "uuid"}

func printable(cycleValue *pg.Node) bool {
	name := cycleValue.GetTypeCast().GetTypeName()
	if name == nil {
		return true
	}
	typeName := strings.TrimPrefix(strings.Join(query.Names(name.Names), "."), "pg_catalog.")
	return len(name.Typmods) == 0 && slices.Contains(cycleTypes, typeName)
}
