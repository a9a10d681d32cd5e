package resolve

import (
	"context"
	"crypto/rand"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
)

// contested lists the replaceable relations that their bare names would not
// identify: live.t beside archive.t, or behind anything else that is called t.
func (r *resolver) contested() (relations []int) {
	for i, relation := range r.bound.Relations {
		if relation.HasNamesake {
			relations = append(relations, i)
		}
	}
	for _, reference := range r.bound.References {
		if reference.Schema != "" && !r.allOneTable(reference.Items) {
			relations = append(relations, reference.Items...)
		}
	}
	slices.Sort(relations)
	return slices.DeleteFunc(slices.Compact(relations), func(i int) bool { return !r.unaliased(i) || !r.replaceable(i) })
}

// unaliased reports whether a FROM item is one that a name with a schema can mean.
func (r *resolver) unaliased(item int) bool {
	return item != query.NotRelation && r.bound.Relations[item].Node.Alias == nil
}

func (r *resolver) allOneTable(items []int) bool {
	return !slices.ContainsFunc(items, func(i int) bool { return !r.unaliased(i) || r.relations[i].OID != r.relations[items[0]].OID })
}

// giveAliases returns the statement with a new name for each of some relations.
func (r *resolver) giveAliases(ctx context.Context, relations []int) (string, error) {
	b := r.bound
	prefix := "table_" + strings.ToLower(rand.Text()[:8]) + "_" // which no name of the user's has
	aliases := map[int]string{}
	var edits []query.Edit
	for _, i := range relations {
		aliases[i] = prefix + strconv.Itoa(i)
		edits = append(edits, b.Relations[i].Replace(b.Relations[i].SQL()+" AS "+aliases[i]))
	}
	meanings, err := r.meanings(ctx)
	if err != nil {
		return "", err
	}
	names := r.columnNames()
	for n, reference := range b.References {
		alias := aliases[meanings[n]]
		switch {
		case alias == "" || reference.Use == query.Bare && b.IsColumn(reference, names):
		case reference.Use == query.Bare: // only the sidecar knows whether it is a row or a column
			return "", sqlerr.Unsupported("Give each of the tables an alias.",
				"%q cannot stand alone here, as the statement has several tables of that name", reference.Name)
		default:
			edits = append(edits, query.Edit{Span: reference.Span, Text: " " + alias + " "})
		}
	}
	return query.Apply(b.SQL, edits), nil
}

// meanings returns the FROM item that each reference means. With a schema, that
// is the innermost mention of that very table that has no alias.
func (r *resolver) meanings(ctx context.Context) ([]int, error) {
	var names []string
	for _, reference := range r.bound.References {
		if reference.Schema != "" {
			names = append(names, pgx.Identifier{reference.Schema, reference.Name}.Sanitize())
		}
	}
	oids, err := r.tx.Conn.OIDs(ctx, names)
	if err != nil {
		return nil, err
	}
	var meanings []int
	for _, reference := range r.bound.References {
		at := 0
		if reference.Schema != "" {
			at = slices.IndexFunc(reference.Items, func(i int) bool { return r.unaliased(i) && r.relations[i].OID == oids[0] })
			oids = oids[1:]
		}
		if at < 0 {
			return nil, sqlerr.Unsupported("Give each of the tables an alias.", "cannot tell which table %s.%s is", reference.Schema, reference.Name)
		}
		meanings = append(meanings, reference.Items[at])
	}
	return meanings, nil
}
