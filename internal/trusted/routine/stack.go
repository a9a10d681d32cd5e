package routine

import (
	"regexp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/allow"
	"blindrank/internal/trusted/query"
	"blindrank/sqlparse"
)

// A definition is a statement that a function has run.
type definition struct {
	*query.Statement
	role, path string
}

// definitions returns those that some notes tell of, unless one is not allowed.
func definitions(notes []note) (found []definition, err error) {
	var due []*query.Statement // the rest of a text that has several, each of which sends a note
	var stack string
	for _, n := range notes {
		if n.Content.Stack == "" {
			continue
		}
		if len(due) == 0 || n.Content.Stack != stack {
			stack = n.Content.Stack
			due, err = running(stack)
			if err != nil {
				return nil, err
			}
		}
		found = append(found, definition{due[0], n.Content.Role, n.Content.Path})
		due = due[1:]
	}
	return found, nil
}

var errUnreadable = sqlerr.Unsupported("Use PL/pgSQL, or run the definition as a statement of its own.",
	"cannot tell which definition a function is running")

// statementEnd may end the innermost statement of a call stack, which quotes it with no escapes.
var statementEnd = regexp.MustCompile(`"\nPL/pgSQL function `)

// running returns the definitions in the innermost text of a call stack.
func running(stack string) ([]*query.Statement, error) {
	_, frames, _ := strings.Cut(stack, "\n") // the first line is the event trigger's
	frames, quoted := strings.CutPrefix(frames, `SQL statement "`)
	var readings [][]*query.Statement
	for _, end := range statementEnd.FindAllStringIndex(frames, -1) {
		statements, err := sqlparse.Parse(frames[:end[0]])
		if err == nil {
			readings = append(readings, statements)
		}
	}
	if !quoted || len(readings) != 1 {
		return nil, errUnreadable
	}
	var found []*query.Statement
	for _, s := range readings[0] {
		class, err := allow.Classify(s)
		if err != nil {
			return nil, err
		}
		if class == allow.Definition && sendsNote(s) {
			found = append(found, s)
		}
	}
	if len(found) == 0 {
		return nil, errUnreadable
	}
	return found, nil
}

var sharedTypes = []pg.ObjectType{pg.ObjectType_OBJECT_ROLE, pg.ObjectType_OBJECT_DATABASE}

// sendsNote reports whether a definition fires event triggers, as all do but those of shared objects.
func sendsNote(s *query.Statement) bool {
	switch n := s.Tree.Node.(type) {
	case *pg.Node_CreateRoleStmt, *pg.Node_AlterRoleStmt, *pg.Node_AlterRoleSetStmt, *pg.Node_DropRoleStmt, *pg.Node_GrantRoleStmt,
		*pg.Node_AlterDatabaseSetStmt, *pg.Node_TruncateStmt:
		return false
	case *pg.Node_GrantStmt:
		return !slices.Contains(sharedTypes, n.GrantStmt.Objtype)
	case *pg.Node_CommentStmt:
		return !slices.Contains(sharedTypes, n.CommentStmt.Objtype)
	case *pg.Node_RenameStmt:
		return !slices.Contains(sharedTypes, n.RenameStmt.RenameType)
	case *pg.Node_AlterOwnerStmt:
		return !slices.Contains(sharedTypes, n.AlterOwnerStmt.ObjectType)
	}
	return true
}
