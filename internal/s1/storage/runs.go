package storage

import (
	"context"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

// A merged run lists its lanes' handles, each a run's ID and a position.
const handleSize = len(token.ID{}) + 4

// maxLanes is far more than any run has. It bounds what a request can make the engine allocate.
const maxLanes = 1 << 24

func decodeHandle(b []byte) enginewire.Handle {
	return enginewire.Handle{Run: token.ID(b), Position: int(binary.BigEndian.Uint32(b[handleSize-4:]))}
}

// ListRuns returns the tables' runs and their deleted rows, all from one snapshot.
// Runs never change, and deleted rows are kept until a purge, so the list fixes
// what the rest of a statement reads.
func (s *Session) ListRuns(ctx context.Context, tables *enginewire.IDs) (enginewire.Headers, error) {
	headers, _, err := s.listRuns(ctx, *tables, nil)
	return headers, err
}

// ListChanges is ListRuns, less what the proxy knows.
func (s *Session) ListChanges(ctx context.Context, list *enginewire.List) (enginewire.Headers, error) {
	digests := make(map[token.ID]token.ID, len(list.Known))
	for _, known := range list.Known {
		digests[known.Run] = known.Dead
	}
	headers, _, err := s.listRuns(ctx, list.Tables, slices.Collect(maps.Keys(digests)))
	for i, h := range headers {
		if digest, known := digests[h.Run.ID]; known && digest == h.Dead.Digest() {
			headers[i].Dead = nil
			headers[i].SameDead = true
		}
	}
	return headers, err
}

// listRuns also returns the deleted rows that are in no run. It leaves out the sealed
// headers of the known runs.
func (s *Session) listRuns(ctx context.Context, tables, known enginewire.IDs) (headers enginewire.Headers, strays map[enginewire.Handle]bool, err error) {
	sql := `SELECT id, size, table_id, CASE WHEN id NOT IN (SELECT unnest($2::uuid[])) THEN sealed END, handles IS NOT NULL, serial, index_pages
		FROM blindrank.runs WHERE table_id = ANY ($1) AND NOT retired`
	for _, table := range tables {
		sql += ` UNION ALL SELECT run, position, NULL, NULL, NULL, NULL, NULL FROM ` + deadOf(table)
	}
	written, merged, strays := map[token.ID]int{}, map[token.ID]int{}, map[enginewire.Handle]bool{}
	err = s.each(ctx, func(values [][]byte) error {
		h := asHandle(values)
		switch i, inPlace := written[h.Run]; {
		case values[2] != nil:
			if isMerged := values[4][0] == 1; isMerged {
				merged[h.Run] = len(headers)
			} else {
				written[h.Run] = len(headers)
			}
			headers = append(headers, enginewire.Header{
				Table: token.ID(values[2]), Run: token.Run{ID: h.Run, Rows: h.Position}, Sealed: slices.Clone(values[3]),
				Merged: values[4][0] == 1, IndexPages: int(binary.BigEndian.Uint32(values[6])),
			})
		case inPlace:
			headers[i].Dead = append(headers[i].Dead, h.Position)
		default:
			strays[h] = true
		}
		return nil
	}, sql+` ORDER BY 6, 2`, uuids(tables), uuids(known)) // the runs come first
	if err != nil || len(strays) == 0 {
		return headers, strays, err
	}
	var ids []token.ID
	for id := range merged {
		ids = append(ids, id)
	}
	return headers, strays, s.each(ctx, func(values [][]byte) error {
		header := &headers[merged[token.ID(values[0])]]
		for lane := range len(values[1]) / handleSize {
			if h := decodeHandle(values[1][lane*handleSize:]); strays[h] {
				header.Dead = append(header.Dead, lane)
				delete(strays, h)
			}
		}
		return nil
	}, `SELECT id, handles FROM blindrank.runs WHERE id = ANY ($1)`, uuids(ids))
}

// FetchLanes visits the rows in some lanes, ascending, of runs laid end to end.
func (s *Session) FetchLanes(ctx context.Context, table token.ID, runs []token.Run, lanes []int, visit func(enginewire.Row) error) error {
	var places []enginewire.Handle
	start := 0
	for _, run := range runs {
		for ; len(lanes) > 0 && lanes[0] < start+run.Rows; lanes = lanes[1:] {
			places = append(places, enginewire.Handle{Run: run.ID, Position: lanes[0] - start})
		}
		start += run.Rows
	}
	ids, positions := columnsOf(places)
	err := s.each(ctx, func(values [][]byte) error {
		if len(values[1]) != handleSize {
			return errCutShort
		}
		places[binary.BigEndian.Uint64(values[0])-1] = decodeHandle(values[1])
		return nil
	}, fmt.Sprintf(`SELECT n, substring(handles FROM lane * %d + 1 FOR %[1]d)
		FROM unnest($1::uuid[], $2::integer[]) WITH ORDINALITY AS p (run, lane, n)
		JOIN blindrank.runs ON id = run WHERE handles IS NOT NULL`, handleSize), ids, positions)
	if err != nil {
		return err
	}
	return s.Fetch(ctx, table, places, visit)
}

// ReadRuns visits every live row of some runs, in the order of their lanes. A row is
// valid only during its visit.
func (s *Session) ReadRuns(ctx context.Context, r *enginewire.Read, visit func(enginewire.Row) error) error {
	const batchLanes = 1 << 16 // small runs share their statements
	dead, start := r.Dead, 0
	var handles []enginewire.Handle
	for runs := r.Runs; len(runs) > 0; {
		n, lanes := 0, 0
		for ; n < len(runs) && lanes < batchLanes; n++ {
			lanes += runs[n].Rows
		}
		var err error
		handles, err = s.appendHandles(ctx, handles[:0], runs[:n])
		if err != nil {
			return err
		}
		live := handles[:0]
		for i, h := range handles {
			if len(dead) > 0 && dead[0] == start+i {
				dead = dead[1:]
			} else {
				live = append(live, h)
			}
		}
		if err := s.Fetch(ctx, r.Table, live, visit); err != nil {
			return err
		}
		runs = runs[n:]
		start += lanes
	}
	return nil
}

// appendHandles appends the handle of every lane of some runs.
func (s *Session) appendHandles(ctx context.Context, handles []enginewire.Handle, runs []token.Run) ([]enginewire.Handle, error) {
	ids := make([]uuid, len(runs))
	for i, run := range runs {
		ids[i] = run.ID
	}
	err := s.each(ctx, func(values [][]byte) error {
		run, listed := runs[binary.BigEndian.Uint64(values[0])-1], values[1]
		if run.Rows > maxLanes || listed != nil && len(listed) < run.Rows*handleSize {
			return errCutShort
		}
		handles = slices.Grow(handles, run.Rows)
		for lane := range run.Rows {
			h := enginewire.Handle{Run: run.ID, Position: lane}
			if listed != nil {
				h = decodeHandle(listed[lane*handleSize:])
			}
			handles = append(handles, h)
		}
		return nil
	}, `SELECT n, (SELECT handles FROM blindrank.runs WHERE id = wanted) FROM unnest($1::uuid[]) WITH ORDINALITY AS w (wanted, n)`, ids)
	return handles, err
}

// Merge retires runs, and stores the one that takes their place.
func (s *Session) Merge(ctx context.Context, m *enginewire.Merge) error {
	tag, err := s.db().Exec(ctx, `UPDATE blindrank.runs SET retired = true WHERE id = ANY ($1) AND NOT retired`, uuids(m.Replaces))
	switch {
	case err != nil:
		return err
	case int(tag.RowsAffected()) != len(m.Replaces):
		return sqlerr.Concurrent()
	case len(m.Handles) == 0:
		return nil
	}
	var handles []byte
	for _, h := range m.Handles {
		handles = binary.BigEndian.AppendUint32(append(handles, h.Run[:]...), uint32(h.Position))
	}
	b := s.newBatch()
	b.addRun(&m.Header, m.Pages, handles)
	return s.send(ctx, b)
}
