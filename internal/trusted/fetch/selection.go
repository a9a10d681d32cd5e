package fetch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/queue"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/sieve"
	"blindrank/internal/trusted/vault"
)

// This file reads the tables that have a selection. One that can be found on its own
// gives keys to those that are linked to it, and so on. An index or the sieve finds
// their rows. A look-up by tag never does: it would show S1 which rows gave the keys.

const (
	// maxLinkKeys bounds the keys of one link, and maxParams all of a statement's parameters.
	maxLinkKeys = 4096
	maxParams   = math.MaxUint16 - 1
	// With more keys than fewKeys, the sieve is tried with a table's own filter first.
	fewKeys = 16
)

// A result is what has been fetched for an access.
type result struct {
	rows []vault.Stream // by source
	// shown bounds each source's rows by a number that the servers have seen.
	shown int
}

// A selector is the state of a statement's selections.
type selector struct {
	*Read
	results map[*plan.Access]*result
	bound   map[*plan.Access]int  // how many links each has been tried with
	alone   map[*plan.Access]bool // it has been tried with none
	refusal map[*plan.Access]string
}

// selectRest fetches every selection that it can, and clears its obstacle.
func (r *Read) selectRest(ctx context.Context, results map[*plan.Access]*result) error {
	s := &selector{Read: r, results: results, bound: map[*plan.Access]int{}, alone: map[*plan.Access]bool{}, refusal: map[*plan.Access]string{}}
	for {
		pending := slices.DeleteFunc(slices.Clone(r.Accesses), func(a *plan.Access) bool { return a.Obstacle == nil || a.Selection == nil })
		// An index is the cheapest start, and then the smallest table.
		slices.SortStableFunc(pending, func(a, b *plan.Access) int { return cmp.Compare(startingCost(a), startingCost(b)) })
		linked := slices.IndexFunc(pending, func(a *plan.Access) bool { return len(s.ready(a)) > s.bound[a] })
		untried := slices.IndexFunc(pending, func(a *plan.Access) bool { return !s.alone[a] })
		var err error
		switch {
		case linked >= 0:
			err = s.byLinks(ctx, pending[linked])
		case untried >= 0:
			err = s.onItsOwn(ctx, pending[untried])
		default:
			for _, access := range pending {
				if why := s.refusal[access]; why != "" {
					access.Obstacle = fmt.Errorf("%w, and %s", access.Obstacle, why)
				}
			}
			return nil
		}
		if err != nil {
			return err
		}
	}
}

func startingCost(access *plan.Access) int {
	if access.Selection.Empty || access.Indexed() {
		return 0
	}
	return access.Sources[0].Rows
}

// ready returns those of an access's links whose parents' rows are in hand, and few enough.
func (s *selector) ready(access *plan.Access) (links []plan.Link) {
	params := len(s.Bound.Params)
	for _, link := range access.Selection.Links {
		parent := s.results[s.accessOf(link.Parent)]
		waits := slices.ContainsFunc(s.Picks, func(p queue.Pick) bool { return p.Target == link.Parent })
		if parent != nil && !waits && parent.shown <= maxLinkKeys && params+maxLinkKeys <= maxParams {
			links = append(links, link)
			params += maxLinkKeys
		}
	}
	return links
}

// onItsOwn tries to find an access's rows by its own conditions.
func (s *selector) onItsOwn(ctx context.Context, access *plan.Access) error {
	s.alone[access] = true
	if access.Selection.Empty {
		s.serve(access, &result{rows: noRows(access)})
		return nil
	}
	served, err := s.tryIndex(ctx, access)
	if served || err != nil {
		return err
	}
	return s.trySieve(ctx, access, access.Selection.Filter, "")
}

// byLinks tries to find an access's rows by the keys that its parents have.
func (s *selector) byLinks(ctx context.Context, access *plan.Access) error {
	selection, links := access.Selection, s.ready(access)
	s.bound[access] = len(links)
	var all []plan.Keys
	count := 0
	for _, link := range links {
		keys, err := s.keys(link)
		if err != nil {
			return err
		}
		if len(keys.Values) == 0 { // the servers have seen that it has no rows
			selection.Reason = fmt.Sprintf("%q has no row to match", s.Bound.Tables[link.Parent].Name)
			s.serve(access, &result{rows: noRows(access)})
			return nil
		}
		all = append(all, keys)
		count += len(keys.Values)
	}
	filter, index, err := selection.Bind(all)
	if err != nil {
		return err
	}
	by := fmt.Sprintf("it is read by keys from %q, padded to %d", s.Bound.Tables[links[0].Parent].Name, count)
	if index != nil {
		access.Index = index
		if _, err := s.chooseIndex(ctx, access); err != nil {
			return err
		}
		served, err := s.tryIndex(ctx, access)
		if served || err != nil {
			selection.Reason = by
			return err
		}
	}
	if count > fewKeys && !s.alone[access] {
		err := s.onItsOwn(ctx, access)
		if err != nil || access.Obstacle == nil {
			return err
		}
	}
	return s.trySieve(ctx, access, filter, by+", and ")
}

// keys returns the distinct values that a link's parent has, padded with NULLs.
func (s *selector) keys(link plan.Link) (plan.Keys, error) {
	access := s.accessOf(link.Parent)
	parent, source := s.results[access], slices.Index(access.Relations, link.Parent)
	var rows []vault.Row
	if err := parent.rows[source].Each(vault.Keep(&rows)); err != nil {
		return plan.Keys{}, err
	}
	if needed, ok := s.needed(access); ok {
		rows = rows[:min(needed, int64(len(rows)))]
	}
	parent.rows[source] = vault.Held(rows)

	keys := plan.Keys{Link: link}
	seen := map[string]bool{}
	for _, row := range rows {
		if value := row.Values[link.ParentColumn]; value != nil && !seen[string(value)] {
			seen[string(value)] = true
			keys.Values = append(keys.Values, value)
		}
	}
	if parent.shown > 0 { // only S1 has seen how many rows a look-up found
		keys.Values = append(keys.Values, make([][]byte, seal.Padded(parent.shown, 1)-len(keys.Values))...)
	}
	return keys, nil
}

// needed returns how many of an access's first rows the statement needs, if the rest only pad them.
func (s *selector) needed(access *plan.Access) (rows int64, ok bool) {
	if s.Bound.Locks || s.Paper != nil || access.Indexed() || len(access.Sources) > 1 || len(access.Rankings) != 1 || !access.Rankings[0].Exact() {
		return 0, false
	}
	return access.Rankings[0].Rows, true
}

func (s *selector) serve(access *plan.Access, found *result) {
	access.Obstacle = nil
	s.results[access] = found
}

func (s *selector) tryIndex(ctx context.Context, access *plan.Access) (served bool, err error) {
	found, err := s.readIndex(ctx, access)
	if found != nil {
		s.serve(access, found)
	}
	return found != nil, err
}

// readIndex returns an access's rows if its index is chosen and finds them, or else nil.
func (r *Read) readIndex(ctx context.Context, access *plan.Access) (*result, error) {
	if !access.Indexed() {
		return nil, nil
	}
	rows := vault.Held(nil)
	if !r.Dry {
		found, served, err := r.byIndex(ctx, access)
		if err != nil || !served {
			return nil, err
		}
		rows = found
	}
	r.Complete = true // it has all that a provisional ranking could want
	return &result{rows: []vault.Stream{rows}, shown: plan.Padded(max(int64(rows.Rows), access.Index.Rows))}, nil
}

// trySieve has the servers find the rows that pass a filter, if it is not nil, and if that pays.
func (s *selector) trySieve(ctx context.Context, access *plan.Access, filter *plan.Filter, how string) error {
	if filter == nil {
		return nil
	}
	source := access.Sources[0]
	q := sieve.Query{Snapshot: source.Snapshot, Filter: filter.Loose()}
	most, why, err := s.worthSieving(access, q)
	if err != nil {
		return err
	}
	if most == 0 {
		s.refusal[access] = why
		return nil
	}
	q.K = most
	found := &result{rows: noRows(access), shown: min(plan.Padded(0), source.Rows)}
	if !s.Dry {
		entries, err := s.sift(ctx, sieve.Passing, q)
		if errors.Is(err, sieve.ErrTooMany) {
			s.refusal[access] = fmt.Sprintf("over %d rows pass what the servers can test", most)
			return nil
		}
		if err != nil {
			return err
		}
		pick := vault.Pick{Snapshot: source.Snapshot, Count: plan.Padded(int64(len(entries)))}
		for _, entry := range entries {
			pick.Lanes = append(pick.Lanes, entry.Lane)
		}
		rows, err := s.fetch(ctx, pick)
		if err != nil {
			return err
		}
		found = &result{rows: allHeld(rows), shown: min(pick.Count, source.Rows)}
	}
	access.Selection.Sieved, access.Selection.Reason = filter, how+why
	s.serve(access, found)
	return nil
}
