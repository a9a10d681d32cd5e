package allow

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
)

// ownPrefix starts the names of the proxy's functions. The sidecar's guards trust a call
// stack that has no others.
const ownPrefix = "blindrank_"

var routineTypes = []pg.ObjectType{
	pg.ObjectType_OBJECT_FUNCTION, pg.ObjectType_OBJECT_PROCEDURE, pg.ObjectType_OBJECT_ROUTINE, pg.ObjectType_OBJECT_AGGREGATE,
}

// RoutineName returns the name that a statement gives a function, a procedure or an aggregate, or "".
func RoutineName(s *query.Statement) string {
	if rename := s.Tree.GetRenameStmt(); rename != nil && slices.Contains(routineTypes, rename.RenameType) {
		return rename.Newname
	}
	parts := s.Tree.GetCreateFunctionStmt().GetFuncname()
	if define := s.Tree.GetDefineStmt(); define.GetKind() == pg.ObjectType_OBJECT_AGGREGATE {
		parts = define.Defnames
	}
	if len(parts) == 0 {
		return ""
	}
	return query.Names(parts)[len(parts)-1]
}

func checkRoutineName(s *query.Statement) error {
	if strings.HasPrefix(RoutineName(s), ownPrefix) {
		return sqlerr.New(sqlerr.InsufficientPrivilege, "Use another name.", "functions whose names start with %s are the proxy's", ownPrefix)
	}
	return nil
}

// checkSupportFunctions is for an aggregate or a trigger, which has PostgreSQL call the
// functions that it names with no function of the user's on the call stack.
func checkSupportFunctions(s *query.Statement) error {
	for word := range s.Words {
		if err := checkFunction(word); err != nil {
			return err
		}
	}
	return nil
}
