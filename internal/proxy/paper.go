package proxy

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/cell"
	"blindrank/internal/ehl"
	"blindrank/internal/plan"
	"blindrank/internal/query"
	"blindrank/internal/s1"
	"blindrank/internal/schema"
	"blindrank/internal/sectopk"
	"blindrank/internal/sidecar"
	"blindrank/internal/sqlerr"
	"blindrank/internal/vault"
)

var paperMethods = map[string]sectopk.Method{"full": sectopk.Full, "elim": sectopk.Elim, "batch": sectopk.Batch}

// parsePaperIndex returns the options of one of the paper's indexes, and the
// B-tree that stands for it in the sidecar's catalog.
func parsePaperIndex(s *query.Statement) (sql string, paper *schema.PaperIndex, err error) {
	index := s.Tree.GetIndexStmt()
	paper = &schema.PaperIndex{Method: index.AccessMethod, EHL: "plus", KeyBits: sectopk.DefaultKeyBits}
	for _, node := range index.Options {
		switch option := node.GetDefElem(); option.Defname {
		case "ehl":
			paper.EHL = option.Arg.GetString_().GetSval() + strings.Join(query.Names(option.Arg.GetTypeName().GetNames()), ".")
		case "key_bits":
			paper.KeyBits = int(option.Arg.GetInteger().GetIval())
		default:
			paper.EHL = ""
		}
	}
	if paper.EHL != "plus" && paper.EHL != "bits" || paper.KeyBits != 2048 && paper.KeyBits != 3072 {
		return "", nil, sqlerr.New(sqlerr.InvalidParameterValue, "The options are ehl = 'plus' or 'bits', and key_bits = 2048 or 3072.",
			"invalid option for an index USING %s", paper.Method)
	}
	var columns []string
	for _, node := range index.IndexParams {
		columns = append(columns, pgx.Identifier{node.GetIndexElem().Name}.Sanitize())
	}
	if index.Unique || index.WhereClause != nil || len(index.IndexIncludingParams) > 0 || slices.Contains(columns, `""`) {
		return "", nil, sqlerr.Unsupported("List plain columns.", "an index USING %s cannot be unique or partial, or have expressions", paper.Method)
	}
	if sql = "CREATE INDEX "; index.IfNotExists {
		sql += "IF NOT EXISTS "
	}
	if index.Idxname != "" {
		sql += pgx.Identifier{index.Idxname}.Sanitize()
	}
	return sql + " ON " + s.Relations[0].SQL() + " (" + strings.Join(columns, ", ") + ")", paper, nil
}

// progress returns a reporter that sends a notice at most every two seconds.
func (j *job) progress(format string) func(s1.Progress) {
	last := time.Now()
	return func(p s1.Progress) {
		if time.Since(last) > 2*time.Second {
			last = time.Now()
			j.notice(format, p.Done, p.Total)
		}
	}
}

func (j *job) notice(format string, args ...any) {
	j.client.Send(&pgproto3.NoticeResponse{Severity: "NOTICE", SeverityUnlocalized: "NOTICE", Code: "00000", Message: fmt.Sprintf(format, args...)})
	j.client.Flush()
}

// buildIndexes builds those of a table's indexes that are missing or stale, or forced.
func (j *job) buildIndexes(ctx context.Context, oid uint32, forced func(schema.Index) bool) error {
	t, err := j.lockTable(ctx, oid, sidecar.AccessShare)
	if err != nil || !slices.ContainsFunc(t.Indexes, func(i schema.Index) bool { return i.Paper != nil }) {
		return err
	}
	source := plan.NewSource(j.vault.Snapshot(t), j.vault.Keys)
	if err := j.snapshot(ctx, source.Snapshot); err != nil {
		return err
	}
	for _, index := range t.Indexes {
		if index.Paper != nil && err == nil {
			_, err = j.openIndex(ctx, source, index, forced(index))
		}
	}
	return err
}

// openIndex returns an index of just a snapshot's rows. An index never changes,
// so if the table has been written since, it is built again.
func (j *job) openIndex(ctx context.Context, source *plan.Source, index schema.Index, forced bool) (*vault.Index, error) {
	id := j.vault.Keys.RelationID(index.Paper.Number)
	content := sha256.Sum256(fmt.Append(nil, source.Runs, source.Dead))
	stored, err := j.vault.Index(ctx, id)
	if err != nil || stored != nil && bytes.Equal(stored.Metadata, content[:]) && !forced {
		return stored, err
	}
	spec := &vault.IndexSpec{
		ID: id, Table: source.ID, Metadata: content[:], OnProgress: j.progress("encrypted %d of %d list entries"),
		Options: sectopk.Options{KeyBits: index.Paper.KeyBits, EHL: map[string]ehl.Kind{"plus": ehl.Plus, "bits": ehl.Bits}[index.Paper.EHL]},
	}
	var values []func(schema.Row) (int64, bool)
	for _, number := range slices.Compact(slices.Sorted(slices.Values(index.Columns))) {
		column := source.Columns()[source.Table.Index(number)]
		if kind := column.Cells.Kind; !kind.Ordered() && (kind != cell.Hashed || index.Paper.Method != "secjoin") {
			return nil, sqlerr.Unsupported("List numbers, dates or times.", "an index USING %s cannot hold column %q of type %s",
				index.Paper.Method, column.Name, column.TypeName)
		}
		spec.Columns, values = append(spec.Columns, sectopk.Attribute{ID: column.ID()}), append(values, column.IndexValues())
	}
	if index.Paper.Method != "sectopk" {
		return nil, sqlerr.Unsupported("Use the default join.", "an index USING %s is not supported", index.Paper.Method)
	}
	j.notice("encrypting the sorted lists of index %q: %d rows, under a %d-bit key", index.Name, source.Rows, index.Paper.KeyBits)
	err = j.vault.ReadAll(ctx, source.Snapshot, func(row vault.Row) error {
		spec.Handles = append(spec.Handles, row.Handle)
		for i := range spec.Columns {
			value, present := values[i](row.Values)
			spec.Columns[i].Values, spec.Columns[i].Nulls = append(spec.Columns[i].Values, value), append(spec.Columns[i].Nulls, !present)
		}
		return nil
	})
	if err == nil {
		err = j.beginStorage(ctx)
	}
	if err == nil {
		err = j.vault.DropIndex(ctx, id)
	}
	if err == nil {
		err = j.vault.BuildIndex(ctx, spec)
	}
	if err != nil {
		return nil, err
	}
	return j.vault.Index(ctx, id)
}

// rankByPaper runs a ranking with the paper's method that the session has forced.
func (j *job) rankByPaper(ctx context.Context, r *read, access *plan.Access) ([]rowSource, error) {
	if len(access.Sources) > 1 {
		return nil, cannotApply(r.method, errors.New("the statement has a join"))
	}
	source := access.Sources[0]
	q, err := access.Rankings[0].ForIndex()
	if err != nil {
		return nil, cannotApply(r.method, err)
	}
	at := slices.IndexFunc(source.Table.Indexes, func(index schema.Index) bool {
		return index.Paper != nil && index.Paper.Method == "sectopk" &&
			!slices.ContainsFunc(q.Columns, func(c *plan.Column) bool { return !slices.Contains(index.Columns, c.Number) })
	})
	if at < 0 {
		return nil, sqlerr.Unsupported("CREATE INDEX … USING sectopk (columns), or SET blindrank.method = auto.",
			"method %s cannot apply: no sectopk index of table %q has the sort key's columns", r.method, source.Table.Name)
	}
	index, err := j.openIndex(ctx, source, source.Table.Indexes[at], false)
	if err != nil {
		return nil, err
	}
	request := sectopk.Query{Method: paperMethods[r.method], K: int(min(q.Ranking.Rows, int64(source.Rows))), Terms: q.Terms, NullsFirst: q.NullsFirst}
	if request.P, err = parseRows("batch_depth", j.inspection.BatchDepth); err != nil {
		return nil, err
	}
	description, err := index.Describe(request)
	toS1, toS2 := request.Method.Leakage()
	r.paper = []fact{newFact("Method", r.method), newFact("Token", description), newFact("S1 Learns", toS1), newFact("S2 Learns", toS2)}
	if err != nil || r.dry {
		return []rowSource{held(nil)}, err
	}
	if request.Method != sectopk.Batch && source.Rows > 20 {
		j.notice("method %s is quadratic in the depth, and suits tiny tables: method batch is the one for %d rows", r.method, source.Rows)
	}
	for ; ; request.K, r.retries = min(2*request.K, source.Rows), r.retries+1 {
		var rows []vault.Row
		cost, err := j.vault.SecQuery(ctx, index, request, j.vault.Opener(source.Table, keep(&rows)), j.progress("NRA has read to depth %d of %d"))
		r.spend(cost)
		r.fetched += len(rows)
		if err != nil || request.K == source.Rows || request.K == 0 || q.Ranking.Exact() || r.suffice(access, q.Ranking, [][]vault.Row{rows}, request.K) {
			return []rowSource{held(rows)}, err
		}
	}
}
