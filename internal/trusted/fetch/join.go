package fetch

import (
	"context"
	"slices"
	"strings"

	"blindrank/internal/trusted/localjoin"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/sieve"
	"blindrank/internal/trusted/vault"
	"blindrank/internal/twoparty/join"
)

// rankJoin returns rows of each table of a join that include those of a ranking's first,
// in the order in which their ties fall. If it gives up, it gives the access an obstacle.
func (r *Read) rankJoin(ctx context.Context, access *plan.Access, ranking *plan.Ranking) ([]vault.Stream, error) {
	largest := access.Largest()
	k := plan.Padded(ranking.Rows)
	for {
		if min(k, largest) <= maxHeld {
			places, err := r.joinWinners(ctx, access, ranking, k)
			if err != nil {
				return nil, err
			}
			rows, err := r.fetchPlaces(ctx, access, places, k)
			if err != nil {
				return nil, err
			}
			if k >= largest {
				r.Complete = r.Complete || ranking.Provisional
				return allHeld(rows), nil
			}
			if ranking.Exact() && !ranking.Provisional || r.suffice(access, ranking, rows, k) {
				return allHeld(rows), nil
			}
			r.Retries++
		}
		k, access.Obstacle = deeper(ranking, k, largest)
		if access.Obstacle != nil {
			return nil, nil
		}
	}
}

// joinWinners returns, by table, the places in a join's first k rows. If no table has
// more than k rows, it returns them all.
func (r *Read) joinWinners(ctx context.Context, access *plan.Access, ranking *plan.Ranking, k int) ([][]join.Place, error) {
	if k >= access.Largest() {
		return r.allPlaces(ctx, access)
	}
	rows, settled, err := r.joinInProxy(ctx, access, ranking, k)
	if err == nil && !settled {
		rows, err = r.joinOnServers(ctx, access, ranking, k)
	}
	places := make([][]join.Place, len(access.Sources))
	for _, row := range rows {
		for table, place := range row {
			if place.Lane != join.NoMatch {
				places[table] = append(places[table], place)
			}
		}
	}
	return places, err
}

func (r *Read) allPlaces(ctx context.Context, access *plan.Access) ([][]join.Place, error) {
	places := make([][]join.Place, len(access.Sources))
	for table, source := range access.Sources {
		entries, err := r.sift(ctx, sieve.All, sieve.Query{Snapshot: source.Snapshot})
		if err != nil {
			return nil, err
		}
		for _, e := range entries {
			places[table] = append(places[table], join.Place{Lane: e.Lane, Priority: e.Priority})
		}
	}
	return places, nil
}

// localJoin plans a join's first k rows in the proxy. It returns nil if the servers are to join.
func (r *Read) localJoin(access *plan.Access, ranking *plan.Ranking, k int) (*localjoin.Plan, error) {
	budget, err := r.tx.Inspection.ParseClientBudget()
	if err != nil {
		return nil, err
	}
	t := access.Token(ranking.Filter, ranking.Keys, k)
	return localjoin.New(localjoin.Request{Token: t, Parts: access.Parts(ranking.Keys), Budget: budget}), nil
}

// DescribeJoin says who is to join a ranking's tables and how, and whether sorted lists
// are to be read first.
func (r *Read) DescribeJoin(access *plan.Access, ranking *plan.Ranking) (how string, listed bool) {
	k := plan.Padded(ranking.Rows)
	if k >= access.Largest() {
		return "in the proxy, from every row", false
	}
	local, _ := r.localJoin(access, ranking, k) // fetching reports a bad budget
	if local == nil {
		return "on the servers", false
	}
	var ways []string
	for table, source := range access.Sources {
		ways = append(ways, source.Table.Name+" "+local.Way(table))
	}
	if leader, q := local.Leader(); leader >= 0 {
		listed = r.leaderLists(access, ranking, leader, q) != nil
	}
	return "in the proxy (" + strings.Join(ways, ", ") + "), or failing that on the servers", listed
}

// leaderLists returns how a query of a join's ranked table would use sorted lists, or nil.
func (r *Read) leaderLists(access *plan.Access, ranking *plan.Ranking, table int, q sieve.Query) *plan.Threshold {
	alone := access.Alone(table, ranking.Keys, q.K)
	if len(q.Keys) > 0 && len(q.Keys[0].Terms) == 1 {
		// One list is in the key's very order, so it pays in a far smaller table.
		alone.Rows /= 8
	}
	return r.Lists(access.Sources[table], alone, q.Extra...)
}

// joinInProxy tries to find a join's first k rows by reading each table alone.
func (r *Read) joinInProxy(ctx context.Context, access *plan.Access, ranking *plan.Ranking, k int) (rows [][]join.Place, settled bool, err error) {
	local, err := r.localJoin(access, ranking, k)
	if local == nil {
		return nil, false, err
	}
	leader, _ := local.Leader()
	result, err := local.Rank(func(table int, q sieve.Query) ([]sieve.Entry, error) {
		q.Snapshot = access.Sources[table].Snapshot
		if q.K == 0 {
			return r.sift(ctx, sieve.All, q)
		}
		if table == leader {
			q.Lists = r.leaderLists(access, ranking, table, q)
		}
		return r.sift(ctx, sieve.Best, q)
	})
	r.Retries += result.Retries
	return result.Rows, result.Settled, err
}

// joinOnServers has the servers find a join's first k rows.
func (r *Read) joinOnServers(ctx context.Context, access *plan.Access, ranking *plan.Ranking, k int) ([][]join.Place, error) {
	t := access.Token(ranking.Filter, ranking.Keys, k)
	tables, err := r.admit(access, t)
	if err != nil {
		return nil, err
	}
	rows, cost, err := r.tx.Vault.Join(ctx, tables, t)
	r.spend(cost)
	return rows, err
}

// fetchPlaces returns the rows at each table's places, each once and by priority. The
// servers see k rows of each table fetched.
func (r *Read) fetchPlaces(ctx context.Context, access *plan.Access, places [][]join.Place, k int) ([][]vault.Row, error) {
	var picks []vault.Pick
	for table, source := range access.Sources {
		pick := vault.Pick{Snapshot: source.Snapshot, Count: k}
		slices.SortFunc(places[table], join.ComparePlaces)
		for _, place := range slices.Compact(places[table]) {
			pick.Lanes = append(pick.Lanes, place.Lane)
		}
		picks = append(picks, pick)
	}
	return r.fetch(ctx, picks...)
}
