package engineclient

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"strings"
	"sync"
	"testing"

	"blindrank/internal/keys/keytest"
	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

// An engine notes what it is asked, and hangs up in place of the answers that it is told to.
type engine struct {
	mutex  sync.Mutex
	heard  []string
	names  map[int64]bool
	hangUp string
	refuse string
}

var stepNames = []string{"begin", "begin rr", "begin serializable", "commit", "rollback", "savepoint", "rollback to", "release", "confirm"}

func (e *engine) serve(_ context.Context, conn *transport.Conn) error {
	left, failed := 0, false // of the latest pipeline
	for {
		kind, payload, err := conn.Read()
		if err != nil {
			return err
		}
		var pipeline enginewire.Pipeline
		if kind == enginewire.KindPipeline && codec.Decode(payload, &pipeline) == nil {
			left, failed = pipeline.Requests, false
			continue
		}
		left--
		if failed && left >= 0 {
			continue
		}
		if e.hear(kind, payload) {
			return nil
		}
		if failed, err = e.answer(conn); err != nil {
			return err
		}
	}
}

func (e *engine) answer(conn *transport.Conn) (failed bool, err error) {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	if e.heard[len(e.heard)-1] == e.refuse {
		return true, conn.Write(enginewire.KindFailed, &enginewire.Failure{State: sqlerr.ObjectInUse})
	}
	return false, conn.Write(enginewire.KindDone, nil)
}

func (e *engine) refuseAll(request string) {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	e.refuse = request
}

func (e *engine) hear(kind transport.Kind, payload []byte) (hangUp bool) {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	request := cmp.Or(map[transport.Kind]string{enginewire.KindDelete: "write", enginewire.KindPutMarkAside: "mark"}[kind], "work")
	var step enginewire.Transaction
	if kind == enginewire.KindTransaction && codec.Decode(payload, &step) == nil {
		request = strings.TrimSuffix(fmt.Sprint(stepNames[step.Step], " ", step.Depth), " 0")
		if step.Depth == 0 { // a savepoint may be queued before its transaction has a name
			e.names[step.Name] = true
		}
	}
	e.heard = append(e.heard, request)
	if request != e.hangUp {
		return false
	}
	e.hangUp = ""
	return true
}

func (e *engine) hangUpAt(request string) {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	e.hangUp = request
}

func (e *engine) wantHeard(t *testing.T, want string, transactions int) {
	t.Helper()
	e.mutex.Lock()
	defer e.mutex.Unlock()
	if got := strings.Join(e.heard, ", "); got != want || len(e.names) != transactions {
		t.Errorf("the engine heard %q in %d transactions, want %q in %d", got, len(e.names), want, transactions)
	}
}

func start(t *testing.T) (*engine, *Client) {
	keys := keytest.New(t)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	wantState(t, err, "")
	e := &engine{names: map[int64]bool{}}
	go func() {
		_ = transport.Serve(t.Context(), listener, enginewire.Protocol(keys.Engine.FromProxy), e.serve)
	}()
	peers, err := transport.NewPeers(listener.Addr().String(), enginewire.Protocol(keys.Proxy.ToEngine))
	wantState(t, err, "")
	c := New(peers, token.RandomID())
	t.Cleanup(c.Close)
	return e, c
}

func wantState(t *testing.T, err error, code string) {
	t.Helper()
	if code == "" && err != nil || code != "" && !sqlerr.Is(err, code) {
		t.Fatalf("got %v, want SQLSTATE %q", err, code)
	}
}

var work = Call{Kind: enginewire.KindPurge, Request: new(token.ID)}

func TestOnlySavepointsThatAreUsedReachTheEngine(t *testing.T) {
	e, c := start(t)
	ctx := t.Context()
	wantState(t, c.Begin(ctx, enginewire.Begin), "")
	unused := c.Savepoint()
	c.RollbackTo(ctx, unused)
	c.Release(unused)
	outer := c.Savepoint()
	c.Savepoint()
	wantState(t, c.Do(ctx, work), "")
	c.RollbackTo(ctx, outer)
	wantState(t, c.Do(ctx, work), "")
	wantState(t, c.Commit(ctx), "")
	e.wantHeard(t, "begin, savepoint 1, savepoint 2, work, rollback to 1, work, commit", 1)
}

func TestARequestIsRepeatedOnlyOutsideATransaction(t *testing.T) {
	e, c := start(t)
	ctx := t.Context()
	wantState(t, c.Do(ctx, work), "")
	e.hangUpAt("work")
	wantState(t, c.Do(ctx, work), "")

	wantState(t, c.Begin(ctx, enginewire.Begin), "")
	e.hangUpAt("work")
	wantState(t, c.Do(ctx, work), sqlerr.ConnectionFailure)
	wantState(t, c.Commit(ctx), sqlerr.ConnectionFailure) // which is sure to have failed
	e.wantHeard(t, "work, work, work, begin, work", 1)
}

func TestAnUnansweredCommitIsOutlastedByName(t *testing.T) {
	e, c := start(t)
	ctx := t.Context()
	wantState(t, c.Begin(ctx, enginewire.Begin), "")
	name := c.TransactionName()
	e.hangUpAt("commit")
	wantState(t, c.Commit(ctx), sqlerr.ResolutionUnknown)
	wantState(t, c.Outlast(ctx, name), "")
	e.wantHeard(t, "begin, commit, begin, rollback", 1)
}

func TestStepsShareTheirRequestsRoundTrip(t *testing.T) {
	e, c := start(t)
	ctx := t.Context()
	c.BeginLazily()
	wantState(t, c.Commit(ctx), "") // storage never hears of it
	c.BeginLazily()
	c.AssumeLease()
	c.Savepoint()
	wantState(t, c.Do(ctx, work), "")
	wantState(t, c.Commit(ctx), "")
	c.AssumeLease()
	wantState(t, c.Do(ctx, work), "")
	wantState(t, c.Confirm(ctx), "")
	e.wantHeard(t, "begin, savepoint 1, work, commit, confirm, work", 2)
	if c.Trips() != 3 {
		t.Errorf("that took %d round trips", c.Trips())
	}
}

func TestALazyTransactionOutlivesItsFirstRequestsLink(t *testing.T) {
	e, c := start(t)
	ctx := t.Context()
	wantState(t, c.Do(ctx, work), "")
	c.BeginLazily()
	c.Savepoint()
	e.hangUpAt("work")
	wantState(t, c.Do(ctx, work), "")
	e.hangUpAt("work")
	wantState(t, c.Do(ctx, work), sqlerr.ConnectionFailure)
	wantState(t, c.Commit(ctx), sqlerr.ConnectionFailure)
	e.wantHeard(t, "work, begin, savepoint 1, work, begin, savepoint 1, work, work", 2)
}

func TestAFailedStepFailsItsRequest(t *testing.T) {
	e, c := start(t)
	e.refuseAll("confirm")
	c.AssumeLease()
	wantState(t, c.Do(t.Context(), work), sqlerr.ObjectInUse)
	wantState(t, c.Confirm(t.Context()), sqlerr.ObjectInUse)
	wantState(t, c.Do(t.Context(), work), "") // it does not take the first one's answer
}

var write = Call{Kind: enginewire.KindDelete, Request: new(enginewire.Delete)}

// statement reads, and then makes a write that is sure to succeed.
func statement(t *testing.T, c *Client) {
	point := c.WriteSavepoint()
	wantState(t, c.Do(t.Context(), work), "")
	c.QueueSure(write)
	wantState(t, c.Settle(t.Context()), "")
	c.Release(point)
}

func TestSureWritesTravelWithWhatFollows(t *testing.T) {
	e, c := start(t)
	c.BeginLazily()
	statement(t, c)
	point := c.Savepoint()
	statement(t, c)
	c.RollbackTo(t.Context(), point) // storage never hears of the second write
	statement(t, c)
	stored := false
	c.QueueMark(enginewire.Record{}, 1, func() { stored = true })
	wantState(t, c.Commit(t.Context()), "")
	e.wantHeard(t, "begin, work, write, savepoint 1, work, rollback to 1, work, write, mark, commit", 1)
	if c.Trips() != 5 || !stored {
		t.Errorf("that took %d round trips, and the mark is stored: %t", c.Trips(), stored)
	}
}

func TestATransactionIsLostWithASureWrite(t *testing.T) {
	e, c := start(t)
	e.refuseAll("write")
	c.BeginLazily()
	statement(t, c)
	point := c.Savepoint()
	wantState(t, c.Do(t.Context(), work), sqlerr.ObjectInUse)
	c.RollbackTo(t.Context(), point)
	wantState(t, c.Commit(t.Context()), sqlerr.ConnectionFailure)
	e.wantHeard(t, "begin, work, write", 1)
}

func TestASureWriteOutlastsACancel(t *testing.T) {
	e, c := start(t)
	c.BeginLazily()
	statement(t, c)
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	if c.Do(cancelled, work) == nil {
		t.Error("a cancelled call has succeeded")
	}
	wantState(t, c.Commit(t.Context()), "")
	e.wantHeard(t, "begin, work, write, commit", 1)
}

func TestAWriteThatMayFailIsSettled(t *testing.T) {
	e, c := start(t)
	ctx := t.Context()
	e.refuseAll("write")
	c.BeginLazily()
	point := c.WriteSavepoint()
	c.Queue(write)
	c.Queue(work)
	wantState(t, c.Settle(ctx), sqlerr.ObjectInUse)
	c.RollbackTo(ctx, point)
	c.Release(point)
	wantState(t, c.Do(ctx, work), "")
	wantState(t, c.Commit(ctx), "")
	e.wantHeard(t, "begin, savepoint 1, write, rollback to 1, release 1, work, commit", 1)
}
