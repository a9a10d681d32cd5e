package ddl

import (
	"regexp"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/keys/password"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
	"blindrank/sqlparse"
)

var md5Form = regexp.MustCompile(`^md5[0-9a-f]{32}$`)

// hashPassword restates CREATE or ALTER ROLE with a verifier in place of a
// password, which must not last in the sealed catalog.
func hashPassword(s *query.Statement) (*query.Statement, error) {
	options := slices.Concat(s.Tree.GetCreateRoleStmt().GetOptions(), s.Tree.GetAlterRoleStmt().GetOptions())
	i := slices.IndexFunc(options, func(n *pg.Node) bool { return n.GetDefElem().Defname == "password" })
	if i < 0 {
		return s, nil
	}
	text := options[i].GetDefElem().Arg.GetString_().GetSval()
	if _, hashed := password.Parse(text); hashed || text == "" {
		return s, nil
	}
	if md5Form.MatchString(text) {
		return nil, sqlerr.Unsupported("Give the password itself, or its SCRAM-SHA-256 verifier.", "MD5 passwords are not supported")
	}
	verifier, err := password.Verifier(text)
	if err != nil {
		return nil, err
	}
	scanned, err := pg.Scan(s.SQL)
	if err != nil {
		return nil, err
	}
	tokens := slices.DeleteFunc(scanned.Tokens, func(t *pg.ScanToken) bool {
		return t.Token == pg.Token_SQL_COMMENT || t.Token == pg.Token_C_COMMENT
	})
	var edits []query.Edit
	for i, t := range tokens {
		if i > 0 && tokens[i-1].Token == pg.Token_PASSWORD && (t.Token == pg.Token_SCONST || t.Token == pg.Token_USCONST) {
			next := i + 1
			if next+1 < len(tokens) && tokens[next].Token == pg.Token_UESCAPE {
				next += 2
			}
			end := len(s.SQL) // a string's own token may not say where it ends
			if next < len(tokens) {
				end = int(tokens[next].Start)
			}
			edits = append(edits, query.Edit{Span: query.Span{Start: int(t.Start), End: end}, Text: " '" + verifier + "' "})
		}
	}
	statements, err := sqlparse.Parse(query.Apply(s.SQL, edits))
	if err != nil {
		return nil, sqlerr.Unlocate(err)
	}
	return statements[0], nil
}
