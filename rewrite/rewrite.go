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
	accesses []*plan.Access          // by relation; the tables of a join share one
	sources  []*plan.Source          // by relation; nil for what is not an encrypted table
	exists   map[*pg.SelectStmt]bool // the subqueries of EXISTS
	apart    map[int]bool            // the relations of joins that are read table by table
	tests    int                     // in filters so far
}

// Plan returns what a statement needs of those of its relations that have a
// source. Unless it needs only look-ups, it first calls load to fill in their
// snapshots. An error is the statement's; what the servers cannot do is no error.
func Plan(b *query.Bound, sources []*plan.Source, load func() error) (accesses []*plan.Access, err error) {
	p := &planner{Session: meaning.New(b), sources: sources, accesses: make([]*plan.Access, len(sources))}
	p.exists, p.apart = map[*pg.SelectStmt]bool{}, map[int]bool{}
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
			if link, ok := m.(*pg.SubLink); ok && link.SubLinkType == pg.SubLinkType_EXISTS_SUBLINK {
				p.exists[link.Subselect.GetSelectStmt()] = true
			}
			if selection, ok := m.(*pg.SelectStmt); ok && p.Failure == nil {
				p.consider(selection)
			}
			return p.Failure == nil
		})
	}
	if p.Failure == nil && p.unfinished() {
		p.selectRest()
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
	if s.startsFromKey() {
		for _, i := range s.from.relations {
			p.apart[i] = true
		}
		return
	}
	ordered := len(selection.SortClause) > 0 && selection.LimitCount != nil
	narrowed := s.narrow()
	for _, i := range s.from.relations {
		access := p.accesses[i]
		access.Ordered = access.Ordered || ordered
		switch {
		case narrowed.Obstacle == nil || narrowed.Index != nil:
			narrowed.Join = s.from.join
			narrowed.Relations = s.from.relations
			narrowed.Ordered = access.Ordered
			p.accesses[i] = narrowed
		case errors.Is(access.Obstacle, errNotSelected) || errors.Is(access.Obstacle, errNoLimit):
			access.Obstacle = narrowed.Obstacle
		}
	}
}

// smallJoin bounds the tables of a join that is too cheap to read table by table.
const smallJoin = 4096

// startsFromKey reports whether a join of large tables has one that is looked up by key.
// The others are then better read by the keys in its rows.
func (s *scope) startsFromKey() bool {
	keyed := slices.ContainsFunc(s.from.relations, func(i int) bool { return s.accesses[i].Lookups != nil })
	large := slices.ContainsFunc(s.from.sources, func(source *plan.Source) bool { return source.Rows > smallJoin })
	narrowable := keyed && (s.LimitCount != nil || s.aggregates()) && s.checkClauses() == nil
	return narrowable && large && !s.WholeJoins && !s.Locks
}

// narrow returns what a SELECT needs of its tables, or the obstacle for which it needs them whole.
func (s *scope) narrow() *plan.Access {
	skipped := s.skippedByCount()
	if err := s.checkNesting(skipped > 0); err != nil {
		return &plan.Access{Obstacle: err}
	}
	s.prepareJoin()
	oneTable := len(s.from.sources) == 1
	if s.aggregates() {
		access, err := s.summary()
		if err != nil {
			return &plan.Access{Obstacle: err}
		}
		access.Uncounted = skipped
		if oneTable {
			access.Index = s.indexOr(nil)
		}
		return access
	}
	if err := s.checkRowByRow(); err != nil {
		return &plan.Access{Obstacle: err}
	}
	ranking, err := s.ranking()
	access := &plan.Access{Obstacle: err}
	if oneTable {
		access.Index = s.indexRanking()
	}
	if err == nil {
		access.Rankings = []*plan.Ranking{ranking}
	}
	if err == nil && oneTable {
		access.Index = s.indexOr(access.Index)
	}
	if err == nil || access.Index != nil {
		access.TieBreaks = s.tieBreaks()
	}
	return access
}
