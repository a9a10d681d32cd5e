package rewrite

import (
	"errors"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/trusted/meaning"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
)

// These obstacles say only that a form was not found, so a later SELECT may give a better one.
var (
	errNotSelected = errors.New("the table stands in a FROM clause with more than encrypted tables and inner or LEFT joins")
	errNoKey       = errors.New("the rows to change are not named by a unique key")
	errNoLimit     = errors.New("the statement has no LIMIT or STOP AFTER")
)

// A planner is the state of one call of Plan.
type planner struct {
	*meaning.Session
	accesses []*plan.Access // by relation; the tables of a join share one
	sources  []*plan.Source // by relation; nil for what is not an encrypted table
	tests    int            // in filters so far
}

// Plan returns what a statement needs of those of its relations that have a
// source. Unless it needs only look-ups, it first calls load to fill in their
// snapshots. An error is the statement's; what the servers cannot do is no error.
func Plan(b *query.Bound, sources []*plan.Source, load func() error) (accesses []*plan.Access, err error) {
	p := &planner{Session: meaning.New(b), sources: sources, accesses: make([]*plan.Access, len(sources))}
	// Each table is read whole, until something narrows it.
	for i, source := range sources {
		if source != nil {
			p.accesses[i] = &plan.Access{Join: plan.NewJoin(sources[i : i+1]), Relations: []int{i}, Obstacle: errNotSelected}
			if b.Relations[i].Written {
				p.accesses[i].Obstacle = errNoKey
			}
		}
	}
	p.findLookups()
	if p.Failure == nil && p.unfinished() {
		p.Failure = load()
		query.Walk(b.Tree, func(m proto.Message) bool {
			if selection, ok := m.(*pg.SelectStmt); ok && p.Failure == nil {
				p.consider(selection)
			}
			return p.Failure == nil
		})
	}
	p.steadyPages()
	for _, access := range p.accesses {
		if access != nil && !slices.Contains(accesses, access) {
			accesses = append(accesses, access)
		}
	}
	return accesses, p.Failure
}

// relation returns the index of a mention of a relation, or −1 for that of a CTE.
func (p *planner) relation(node *pg.RangeVar) int {
	return slices.IndexFunc(p.Relations, func(r query.Relation) bool { return r.Node == node })
}

// unfinished reports whether some table would still be read whole.
func (p *planner) unfinished() bool {
	return slices.ContainsFunc(p.accesses, func(a *plan.Access) bool { return a != nil && a.Obstacle != nil })
}

// consider narrows the tables under a SELECT, unless an outer one already has.
func (p *planner) consider(selection *pg.SelectStmt) {
	s := p.scopeOf(selection)
	if s == nil || !slices.ContainsFunc(s.from.relations, func(i int) bool { return p.accesses[i].Obstacle != nil }) {
		return
	}
	ordered := len(selection.SortClause) > 0 && selection.LimitCount != nil
	narrowed, err := s.narrow()
	for _, i := range s.from.relations {
		access := p.accesses[i]
		access.Ordered = access.Ordered || ordered
		switch {
		case err == nil:
			narrowed.Join = s.from.join
			narrowed.Relations = s.from.relations
			narrowed.Ordered = access.Ordered
			p.accesses[i] = narrowed
		case errors.Is(access.Obstacle, errNotSelected) || errors.Is(access.Obstacle, errNoLimit):
			access.Obstacle = err
		}
	}
}

// narrow returns what a SELECT needs of its tables, or why it needs them whole.
func (s *scope) narrow() (*plan.Access, error) {
	if err := s.checkClauses(); err != nil {
		return nil, err
	}
	for inner := s.inner; inner != nil; inner = inner.inner {
		if err := inner.checkTransparent(); err != nil {
			return nil, err
		}
	}
	if err := s.checkInnerLocks(); err != nil {
		return nil, err
	}
	s.prepareJoin()
	if s.aggregates() {
		return s.summary()
	}
	if err := s.checkRowByRow(); err != nil {
		return nil, err
	}
	ranking, err := s.ranking()
	if err != nil {
		return nil, err
	}
	return &plan.Access{Rankings: []*plan.Ranking{ranking}, TieBreaks: s.tieBreaks()}, nil
}
