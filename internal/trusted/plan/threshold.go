package plan

import (
	"errors"
	"fmt"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/threshold"
	"blindrank/internal/trusted/vault"
)

// A Threshold is a way to run a ranking over its table's sorted lists.
type Threshold = threshold.Plan

// Threshold plans a ranking of one table over its sorted lists, or says why it cannot.
// Their entries must also carry what some extra sums read.
func (r *Ranking) Threshold(source *Source, extra ...token.Sum) (*Threshold, error) {
	if len(source.Segments) == 0 {
		return nil, fmt.Errorf("table %q has no sorted lists: VACUUM makes them, from %d rows on", source.Table.Name, vault.MinListed)
	}
	if len(r.Keys) == 0 || r.Keys[0].slack == nil {
		return nil, errors.New("the first sort key has no bounded sum")
	}
	if slices.ContainsFunc(r.Keys, (*Key).Curved) {
		return nil, errors.New("a sort key has a product of columns or an absolute value")
	}
	first := r.Keys[0]
	key := threshold.Key{Token: first.token, Exact: first.slack.Sign() == 0}
	for _, t := range first.expr.terms {
		key.Terms = append(key.Terms, threshold.Term{Term: t.measured(), Declared: t.column.Column})
	}
	lists, err := key.Lists()
	if err != nil {
		return nil, err
	}
	read := token.Token{Filter: r.Filter.Token(), Report: extra}
	for _, key := range r.Keys {
		read.Keys = append(read.Keys, key.token)
	}
	if err := checkSegments(source, lists, read.Pages()); err != nil {
		return nil, err
	}
	// In the query's order the lists would say something of their names.
	slices.SortStableFunc(lists, func(a, b vault.ListName) int {
		x, y := source.columns[source.Table.Index(a.Column)].ID(), source.columns[source.Table.Index(b.Column)].ID()
		return slices.Compare(x[:], y[:])
	})
	return &Threshold{Lists: lists, Bounds: key.Bounds(source.Segments)}, nil
}

// checkSegments requires every segment to have the lists, and their entries to carry some pages.
func checkSegments(source *Source, lists []vault.ListName, pages map[token.ID]bool) error {
	for _, segment := range source.Segments {
		for _, c := range source.columns {
			used := pages[c.addend(false).Page.ID] || pages[c.addend(true).Page.ID]
			missing := slices.ContainsFunc(lists, func(l vault.ListName) bool { return l.Column == c.Number && segment.List(l) < 0 })
			if missing || used && !slices.Contains(segment.Carried, c.Number) {
				return fmt.Errorf("column %q is not in the sorted lists", c.Name)
			}
		}
	}
	return nil
}
