package fetch

import (
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/compact"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/vault"
)

// With more terms than this the lists mostly run out.
const maxAutoLists = 6

// Lists returns how a ranking would use sorted lists, or nil if it is to scan.
// Their entries must carry what some extra sums read.
func (r *Read) Lists(source *plan.Source, ranking *plan.Ranking, extra ...token.Sum) *plan.Threshold {
	t, unfit := ranking.Threshold(source, extra...)
	if unfit != nil {
		return nil
	}
	terms := len(slices.CompactFunc(slices.Clone(t.Lists), func(a, b vault.ListName) bool { return a.Column == b.Column }))
	// A list has a sixteenth of the rows.
	fits := 16*terms*plan.Padded(ranking.Rows) <= source.Listed()
	worthwhile := terms <= maxAutoLists && source.Listed() >= max(compact.AutoListRows, 256*plan.Padded(ranking.Rows))
	if fits && (r.Method == "threshold" || r.Method == "auto" && worthwhile) {
		return t
	}
	return nil
}

// checkLists refuses a ranking that method threshold cannot run. Lists that are waiting
// to be made again, and those of a join, are used if they can be.
func checkLists(access *plan.Access) error {
	source := access.Sources[0]
	if len(access.Sources) > 1 || len(source.Segments) == 0 && source.HadLists() {
		return nil
	}
	if _, unfit := access.Rankings[0].Threshold(source); unfit != nil {
		return cannotApply("threshold", unfit)
	}
	return nil
}
