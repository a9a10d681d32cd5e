package lease

import (
	"context"
	"errors"
	"testing"
	"time"

	"blindrank/internal/keys/keytest"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/s1/enginetest"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/vault"
)

func TestOneHolderAtATime(t *testing.T) {
	keys := keytest.New(t)
	engines, err := vault.Engines(enginetest.Start(t, keys.Engine), keys.Proxy)
	if err != nil {
		t.Fatal(err)
	}
	first, held, err := Take(t.Context(), engines)
	if err != nil {
		t.Fatal(err)
	}
	if _, _, err := Take(t.Context(), engines); !sqlerr.Is(err, sqlerr.ObjectInUse) {
		t.Errorf("a second Take gives %v", err)
	}
	briefly, cancel := context.WithTimeout(t.Context(), 4*renewEvery)
	defer cancel()
	if err := AwaitVacancy(briefly, engines); !errors.Is(err, context.DeadlineExceeded) || first.Err() != nil {
		t.Errorf("while it is held, waiting gives %v, and renewing %v", err, first.Err())
	}

	first.Release()
	select {
	case <-held.Done():
	case <-time.After(time.Second):
		t.Error("the context outlasts the lease")
	}
	if err := AwaitVacancy(t.Context(), engines); err != nil {
		t.Fatal(err)
	}
	second, _, err := Take(t.Context(), engines)
	if err != nil {
		t.Fatal(err)
	}
	defer second.Release()
	deposed := engineclient.New(engines, first.Holder)
	defer deposed.Close()
	if err := deposed.Begin(t.Context(), enginewire.Begin); !sqlerr.Is(err, sqlerr.ObjectInUse) {
		t.Errorf("the first holder's transaction gives %v", err)
	}
}
