package plan

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"math/bits"
	"reflect"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/ruler"
	"blindrank/internal/trusted/written"
)

var (
	errNotExact     = errors.New("is not a sum of integers and numeric(p, s) that PostgreSQL computes exactly")
	errNotAllFinite = errors.New("may be NaN or infinite")
	errOverflow     = errors.New("may be out of its type's range in some row")
	errHugeTotal    = errors.New("may add up to more than 64 bits")
)

// maxPlaces is the most decimal places that PostgreSQL's division keeps.
const maxPlaces = 1000

// A Count is one question to the servers: how many rows pass a filter, and what
// some sums come to over those.
type Count struct {
	Filter *Filter // nil counts every row
	Report []token.Sum

	present token.Filter // what Filter adds to the SELECT's own
}

// A Tally is the answer to a Count. Its Sums are those of the Report, modulo 2^64.
type Tally struct {
	Rows int64
	Sums []uint64
}

// A Span is some bytes of a statement's text.
type Span struct{ Start, End int }

// A Total is a call of count, sum or avg, to be replaced by the servers' answer.
type Total struct {
	Call Span

	count   *Count
	ruler   *ruler.Ruler // nil for count
	summed  *Count       // has the ruler's sum, unless that has no terms. It may have NULLs too, which count lacks.
	report  int          // where the sum is in its Report
	average bool
	places  int
	// morePlaces has the places that the total gets if another Count finds any row.
	morePlaces map[*Count]int
}

// TotalToken returns a Count's token, with its secrets in the clear.
func (j *Join) TotalToken(c *Count) *token.Token {
	t := j.CountToken(c.Filter)
	t.Report = c.Report
	return t
}

// AddCount adds a call of count, of the rows that pass the SELECT's filter and in
// which its argument is present. Either may be nil.
func (a *Access) AddCount(call Span, filter, present *Filter) {
	a.Totals = append(a.Totals, &Total{Call: call, count: a.countOf(filter, present)})
}

// countOf returns the Count for some rows. All of a SELECT's have one filter, so they
// differ only in the columns that must not be NULL, which are no secret.
func (a *Access) countOf(filter, present *Filter) *Count {
	if present != nil && present.step == (token.Step{Op: token.IsNull, Flip: true}) && len(present.sum.Terms) == 0 {
		present = nil // no column can be NULL
	}
	wanted := &Count{Filter: Both(filter, present), present: present.Token()}
	for _, c := range a.Counts {
		if reflect.DeepEqual(c.present, wanted.present) {
			return c
		}
	}
	a.Counts = append(a.Counts, wanted)
	return wanted
}

// AddSum adds a call of sum or avg over the rows that pass the SELECT's filter, or
// says why the servers cannot give PostgreSQL's result.
func (a *Access) AddSum(call Span, filter *Filter, e *Expr, average bool) error {
	r, err := a.totalRuler(e)
	if err != nil {
		return err
	}
	present := e.IsNull(true)
	t := &Total{Call: call, count: a.countOf(filter, present), ruler: r, average: average, places: written.SurePlaces(e.written.Scales), morePlaces: map[*Count]int{}}
	if len(r.Sum.Terms) > 0 {
		t.summed = t.count
		// A NULL's cell is 0, so one column can be added up over all rows, which takes no pass.
		if filter == nil && len(a.Sources) == 1 && len(e.terms) == 1 && e.terms[0].fill == nil {
			t.summed = a.countOf(nil, nil)
		}
		t.report = t.summed.add(r.Sum)
	}
	// A sum has as many places as any of its values. Under coalesce those vary.
	for _, s := range e.written.Scales {
		if s.Places > t.places {
			witness := a.countOf(filter, All(present, IsNull(!s.Null, e.column(*s.Column))))
			t.morePlaces[witness] = max(t.morePlaces[witness], s.Places)
		}
	}
	a.Totals = append(a.Totals, t)
	return nil
}

// column returns the one of an expression's columns that has a place in the row.
func (e *Expr) column(index int) *Column {
	at := slices.IndexFunc(e.terms, func(t term) bool { return t.column.Index == index })
	return e.terms[at].column
}

// add puts a sum in the Report, and returns its place. One with a fill is never
// shared, as that would show two secrets to be equal.
func (c *Count) add(sum token.Sum) int {
	at := slices.IndexFunc(c.Report, func(other token.Sum) bool { return reflect.DeepEqual(sum, other) })
	if at >= 0 && !hasFill(sum) {
		return at
	}
	c.Report = append(c.Report, sum)
	return len(c.Report) - 1
}

// totalRuler returns a ruler with no slack, whose ticks fit 64 bits when added up over the join.
func (j *Join) totalRuler(e *Expr) (*ruler.Ruler, error) {
	if !e.finite() || e.unbounded() || slices.ContainsFunc(e.terms, func(t term) bool { return t.column.special() }) {
		return nil, errNotAllFinite
	}
	unit := e.Linear().ExactUnit()
	exact := e.Kind.IsInteger() || e.Kind == cell.Numeric
	knownPlaces := e.written.Scales != nil && !slices.ContainsFunc(e.written.Scales, func(s written.Scale) bool { return s.Places > maxPlaces })
	switch {
	case !exact || !knownPlaces || unit == nil || !e.driftless():
		return nil, errNotExact
	case e.written.MayOverflow:
		return nil, errOverflow
	}
	width := quo(e.Linear().RoundedSpread(), unit).Num().BitLen()
	if width+bits.Len(uint(j.mostRows())) > 64 {
		return nil, errHugeTotal
	}
	r := ruler.In(unit, e.Linear())
	r.DropFlags()
	return r, nil
}

// mostRows bounds the rows of the join.
func (j *Join) mostRows() int {
	if !j.Expands() {
		return j.root().Rows
	}
	rows := 1
	for _, source := range j.Sources {
		rows = min(rows*max(source.Rows, 1), math.MaxInt32) // which bounds blindrank.max_join_rows
	}
	return rows
}

// SQL returns an expression with the total's value. It takes the call's type where it meets that.
func (t *Total) SQL(tallies map[*Count]Tally) string {
	tally := tallies[t.count]
	switch {
	case t.ruler == nil:
		return fmt.Sprint(tally.Rows)
	case tally.Rows == 0:
		return "NULL"
	}
	origin := t.ruler.At(0).Value
	sum := mul(origin, big.NewRat(tally.Rows, 1))
	if len(t.ruler.Sum.Terms) > 0 {
		summed := tallies[t.summed]
		ticks := summed.Sums[t.report] - uint64(summed.Rows-tally.Rows)*t.ruler.Sum.Offset // which is what each NULL adds
		ticks &= 1<<(t.ruler.Sum.Width+bits.Len64(uint64(summed.Rows))) - 1
		sum = add(sum, sub(t.ruler.At(ticks).Value, origin))
	}
	places := t.places
	for witness, more := range t.morePlaces {
		if tallies[witness].Rows > 0 {
			places = max(places, more)
		}
	}
	literal := "'" + sum.FloatString(places) + "'"
	if t.average { // PostgreSQL's own avg is this division
		return fmt.Sprintf("pg_catalog.numeric_div(%s, '%d')", literal, tally.Rows)
	}
	return literal
}
