package engine

import (
	"context"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

// handleStorage answers a request that needs no S2.
func (s *session) handleStorage(r request) (codec.Message, error) {
	switch r.kind {
	case enginewire.KindTransaction:
		return nil, apply(r, s.store.Step)
	case enginewire.KindCreateTable:
		return nil, apply(r, s.store.CreateTable)
	case enginewire.KindDropTable:
		return nil, apply(r, s.dropTable)
	case enginewire.KindVacuum:
		return nil, apply(r, s.store.Vacuum)
	case enginewire.KindAppend:
		return nil, apply(r, s.appendRun)
	case enginewire.KindAppendCatalog:
		return nil, apply(r, s.store.AppendCatalog)
	case enginewire.KindPutMark:
		return nil, apply(r, s.store.PutMark)
	case enginewire.KindPutMarkAside:
		return nil, apply(r, s.store.Aside().PutMark)
	case enginewire.KindHold:
		return nil, apply(r, s.store.Hold)
	case enginewire.KindReplaceCatalog:
		return nil, apply(r, s.store.ReplaceCatalog)
	case enginewire.KindReadCatalog:
		catalog, err := s.store.ReadCatalog(r.ctx)
		return &catalog, err
	case enginewire.KindListRuns:
		return ask(r, s.store.ListChanges)
	case enginewire.KindReadRuns:
		return nil, apply(r, func(ctx context.Context, read *enginewire.Read) error {
			return s.store.ReadRuns(ctx, read, s.sendRow)
		})
	case enginewire.KindReadColumns:
		return nil, apply(r, s.readColumns)
	case enginewire.KindMeasure:
		return ask(r, s.store.Measure)
	case enginewire.KindLookUp:
		return nil, apply(r, func(ctx context.Context, keys *enginewire.Keys) error { return s.store.LookUp(ctx, keys, s.sendRow) })
	case enginewire.KindFindKeys:
		return ask(r, s.store.FindKeys)
	case enginewire.KindDelete:
		return nil, apply(r, s.store.Delete)
	case enginewire.KindMerge:
		return nil, apply(r, s.merge)
	case enginewire.KindReadPages:
		return ask(r, s.store.ReadPages)
	case enginewire.KindPutPages:
		return nil, apply(r, s.store.PutPages)
	case enginewire.KindPutSegment:
		return nil, apply(r, s.putSegment)
	case enginewire.KindPutPiecePages:
		return nil, apply(r, s.store.PutPiecePages)
	case enginewire.KindPurge:
		return nil, apply(r, s.store.Purge)
	case enginewire.KindUngrouped:
		tables, err := s.store.Ungrouped(r.ctx)
		return &tables, err
	case enginewire.KindRegroup:
		return ask(r, s.store.Regroup)
	case enginewire.KindPutChunk:
		return nil, apply(r, s.store.PutChunk)
	case enginewire.KindPutIndex:
		return nil, apply(r, s.store.PutIndex)
	case enginewire.KindDropIndex:
		return nil, apply(r, s.store.DropIndex)
	case enginewire.KindReadIndex:
		return ask(r, func(ctx context.Context, id *token.ID) (enginewire.Index, error) { return s.store.ReadIndex(ctx, *id) })
	}
	return nil, sqlerr.New(sqlerr.ProtocolViolation, "Run one release of every daemon.", "unknown request %d", r.kind)
}
