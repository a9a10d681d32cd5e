package storage

import (
	"strconv"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

// A span is a range of positions in one run.
type span struct {
	run         token.ID
	first, last int
}

// spansOf covers handles, in their order, with spans. It also returns where each span's
// handles end.
func spansOf(handles []enginewire.Handle) (spans []span, ends []int) {
	const maxGap = 64      // rows that are cheaper to read than to skip
	const maxLength = 2048 // PostgreSQL sorts a span's blocks, which should fit its memory
	for i, h := range handles {
		follows := i > 0 && h.Run == handles[i-1].Run && h.Position > handles[i-1].Position
		if !follows || h.Position > min(handles[i-1].Position+maxGap, spans[len(spans)-1].first+maxLength) {
			spans = append(spans, span{run: h.Run, first: h.Position})
			ends = append(ends, 0)
		}
		spans[len(spans)-1].last = h.Position
		ends[len(ends)-1] = i + 1
	}
	return spans, ends
}

// singly gives each handle a span of its own.
func singly(handles []enginewire.Handle) []span {
	spans := make([]span, len(handles))
	for i, h := range handles {
		spans[i] = span{h.Run, h.Position, h.Position}
	}
	return spans
}

// spansAndBlocks returns a FROM clause and its arguments. It has each span as s, numbered
// from 1 by n, with each block b that it may overlap. A span with no block is left out.
func spansAndBlocks(table token.ID, spans []span) (from string, arguments []any) {
	if len(spans) == 1 && spans[0].first == spans[0].last { // the commonest case has a quicker form
		return ` FROM (SELECT $2::integer AS first, 1::bigint AS n) s, ` + blockAt(table, "$1", "$2"), []any{uuid(spans[0].run), spans[0].first}
	}
	runs, firsts, lasts := make([]uuid, len(spans)), make([]int32, len(spans)), make([]int32, len(spans))
	for i, s := range spans {
		runs[i], firsts[i], lasts[i] = s.run, int32(s.first), int32(s.last)
	}
	// Citus takes no LIMIT here, so the index alone first gives where the span's first block starts.
	return ` FROM unnest($2::uuid[], $3::integer[], $4::integer[]) WITH ORDINALITY AS s (run, first, last, n),
		LATERAL (SELECT run, max(position) AS position FROM ` + rowsOf(table) + `
			WHERE run = s.run AND position BETWEEN s.first - ` + strconv.Itoa(maxReach) + ` AND s.first AND ` + amongFew + ` GROUP BY run) start,
		LATERAL (SELECT DISTINCT ON (run, position) * FROM ` + rowsOf(table) + `
			WHERE run = start.run AND position BETWEEN start.position AND s.last AND ` + amongFew + `) b `,
		[]any{fewRuns(runs), runs, firsts, lasts}
}

// blockAt returns a FROM item b, with the one block that may have a handle, which is given in SQL.
func blockAt(table token.ID, run, position string) string {
	return `(SELECT * FROM ` + rowsOf(table) + ` WHERE run = ` + run + ` AND position <= ` + position + ` ORDER BY position DESC LIMIT 1) b `
}
