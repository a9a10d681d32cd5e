package service

import (
	"context"
	"errors"
	"fmt"
	"net"
	"testing"
	"testing/synctest"
	"time"
)

func TestWorkOutlastsTheSignalByTheGrace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const grace = 5 * time.Second
		stopping, signal := context.WithCancel(t.Context())
		ctx, cancel := Start(stopping, grace)
		defer cancel()
		optional, cancelOptional := UntilStopping(ctx)
		defer cancelOptional()

		time.Sleep(time.Hour)
		if err := errors.Join(ctx.Err(), optional.Err(), Stopping(ctx).Err()); err != nil {
			t.Fatalf("before the signal: %v", err)
		}
		signal()
		signalled := time.Now()
		<-Stopping(ctx).Done()
		<-optional.Done()
		if waited := time.Since(signalled); waited != 0 {
			t.Errorf("optional work went on for %v", waited)
		}
		<-ctx.Done()
		if waited := time.Since(signalled); waited != grace {
			t.Errorf("work went on for %v", waited)
		}
	})
}

func TestOtherContextsHaveNoGrace(t *testing.T) {
	if ctx := t.Context(); Stopping(ctx) != ctx {
		t.Error("Stopping made a context of its own")
	}
}

func TestHealthFollowsTheLifeCycle(t *testing.T) {
	stopping, signal := context.WithCancel(t.Context())
	ctx, cancel := Start(stopping, time.Minute)
	defer cancel()
	want := func(text string) {
		t.Helper()
		if got := fmt.Sprint(Health(ctx)); got != text {
			t.Errorf("got %s, want %s", got, text)
		}
	}
	want("starting")
	var trouble error
	Listening(ctx, new(net.TCPAddr), func(context.Context) error { return trouble })
	want("<nil>")
	trouble = errors.New("storage is down")
	want("storage is down")
	signal()
	want("stopping")
}
