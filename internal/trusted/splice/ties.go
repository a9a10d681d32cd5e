package splice

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/trusted/fetch"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/spool"
	"blindrank/internal/trusted/vault"
)

// A sort key that breaks ties must not show in * or in a whole row, so it cannot be
// a column. There are three that do not:
//
//   - arrival numbers the rows as they reach a SELECT. A join may reorder them
//     first, and a statement that locks rows may not use it;
//   - a spool's ctid;
//   - a row's place in an array of all the rows, for what is not read straight
//     from a spool. It cannot tell two equal rows apart.
const arrival = "pg_catalog.row_number() OVER ()"

var tieForms = map[plan.Place]string{ // the line break ends any comment
	plan.LastKey: "\n, %s ", plan.FirstKey: " %s, ", plan.OnlyKey: "\nORDER BY %s ",
}

// needsPosition reports whether a tie is broken by the position of a part's rows.
func needsPosition(read *fetch.Read, part fetch.Part) bool {
	names := func(b plan.TieBreak) bool { return slices.Contains(b.Relations, part.Relation) }
	return !part.Whole && slices.ContainsFunc(read.Accesses, func(a *plan.Access) bool { return slices.ContainsFunc(a.TieBreaks, names) })
}

// alias returns the name by which a SELECT knows one of its relations.
func (s *Statement) alias(relation int) string {
	node := s.bound.Relations[relation].Node
	return pgx.Identifier{cmp.Or(node.GetAlias().GetAliasname(), node.Relname)}.Sanitize()
}

// positionByValue returns a sort key that looks a relation's row up among a part's,
// and those rows again. The key is empty if they cannot be a parameter.
func (s *Statement) positionByValue(part fetch.Part) (key string, rows vault.Stream, err error) {
	t := s.bound.Tables[part.Relation]
	if !s.takesParams() || !spool.Fits(t, part.Rows.Rows) {
		return "", part.Rows, nil
	}
	var held []vault.Row
	if err := part.Rows.Each(vault.Keep(&held)); err != nil {
		return "", rows, err
	}
	all, err := s.array(t, vault.Held(held))
	key = fmt.Sprintf("pg_catalog.array_position(ARRAY(SELECT ROW(r.*)::pg_catalog.text FROM %s AS r), ROW(%s.*)::pg_catalog.text)",
		all.sql, s.alias(part.Relation))
	return key, vault.Held(held), err
}

// breakTies returns the edits that add the read's tie-breaking keys, given the key
// for the position of each relation's rows.
func (s *Statement) breakTies(read *fetch.Read, positions map[int]string) (edits []query.Edit) {
	for _, access := range read.Accesses {
		for _, tie := range access.TieBreaks {
			var keys []string
			for _, relation := range tie.Relations {
				if positions[relation] != "" {
					keys = append(keys, positions[relation])
				}
			}
			if keys == nil && !s.bound.Locks && tie.Place != plan.OnlyKey {
				keys = []string{arrival}
			}
			if keys != nil {
				edits = append(edits, query.Insert(tie.At, fmt.Sprintf(tieForms[tie.Place], strings.Join(keys, ", "))))
			}
		}
	}
	return edits
}
