package fetch

import (
	"fmt"
	"slices"
	"time"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/sieve"
)

// These are rough costs in the deployment of docs/benchmarks.md. A choice made from them
// depends only on sizes that the servers know, and on the statement's shape.
const (
	roundTrip   = 20 * time.Millisecond
	passFlights = 50 * time.Millisecond
	perByte     = 80 * time.Nanosecond
	// A pass costs perSieved a row, with the fetch after it, and perTestedBit for each bit that it compares.
	perSieved    = 100 * time.Nanosecond
	perTestedBit = 25 * time.Nanosecond
	perFetched   = 30 * time.Microsecond
	// The sidecar takes in a row to read quickly, and one to change or lock slowly.
	perSpooled  = time.Microsecond
	perShadowed = 10 * time.Microsecond
)

// wholeCost estimates the time to stream an access's table.
func (r *Read) wholeCost(access *plan.Access) time.Duration {
	relation, perRow := access.Relations[0], perSpooled
	if r.Bound.Relations[relation].Shadowed() {
		perRow = perShadowed
	}
	return roundTrip + time.Duration(r.wholeBytes(relation))*perByte + time.Duration(access.Sources[0].Rows)*perRow
}

// sieveCost estimates the time to sieve a table and fetch a few rows.
func sieveCost(q sieve.Query) time.Duration {
	if !sieve.NeedsPass(q) {
		return 2 * roundTrip
	}
	bits := 0
	for _, step := range q.Filter.Steps {
		if step.Op == token.Equal || step.Op == token.AtLeast {
			bits += q.Filter.Sums[step.Operand].Width
		}
	}
	return 3*roundTrip + passFlights + time.Duration(q.Snapshot.Rows)*(perSieved+time.Duration(bits)*perTestedBit)
}

// worthSieving returns how many rows may pass before it is better to stream a table, and
// says why. That is 0 if the sieve should not be tried.
func (r *Read) worthSieving(access *plan.Access, q sieve.Query) (most int, why string, err error) {
	most = min(max(smallK, q.Snapshot.Rows/4), maxHeld)
	mayStream, err := r.tx.Inspection.ParseFallback()
	if access.Selection.Apart { // the servers' join would send fewer
		most, mayStream = fewRows, false
	}
	if err != nil || !mayStream {
		return most, "the sieve tests its filter", err
	}
	q.Budget, err = r.tx.Inspection.ParseClientBudget()
	if err != nil {
		return 0, "", err
	}
	// A table that is streamed gives no keys to those that wait for it.
	streaming := r.wholeCost(access)
	for _, other := range r.Accesses {
		waits := func(l plan.Link) bool { return l.Parent == access.Relations[0] }
		if other.Obstacle != nil && other.Selection != nil && slices.ContainsFunc(other.Selection.Links, waits) {
			streaming += r.wholeCost(other) - roundTrip
		}
	}
	sieving := sieveCost(q)
	costs := fmt.Sprintf("about %d ms, against %d ms", sieving.Milliseconds(), streaming.Milliseconds())
	most = min(most, int((streaming-sieving)/perFetched))
	if most < plan.Padded(0) {
		return 0, "the sieve would take " + costs + " to read its columns", nil
	}
	return most, "the sieve tests its filter in " + costs + " to read its columns", nil
}
