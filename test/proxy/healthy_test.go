package proxy_test

import (
	"testing"

	"shoal/test/harness"
)

func TestHealthyCluster(t *testing.T) {
	onEachKind(t, harness.StackOptions{Proxies: 2, ProxyArgs: []string{"--threads", "2"}},
		keysReachTheirShards, pipelinesKeepTheirOrder, commandsFanOut, keysOnSeveralShardsNeedOurNodes,
		badRequestsGetRedisErrors, aWebPageRunsNothing, halfCloseLosesNoReply, clientThatReadsLastIsServed, bigValuesPassThrough,
		helloSetsUpTheConnection, probesSeeOneMaster, databasesAreSeparate, clientsSeeAndKillEachOther, repliesCanBeMuted,
		wholeKeyspaceCommands, dangerousCommandsAreRefused, monitorShowsEveryShard,
		transactionsRunOnOneShard, watchDetectsChanges,
		blockedClientsHoldUpNobody, clientThatLeftTakesNothing, blockedClientsCanBeUnblocked,
		receiversAreCountedOverProxies, notificationsComeOnceFromEachShard, subscribersLeaveNoConnections, slowSubscriberIsDropped,
		scriptsRunOnEveryShard, trackingInvalidates, trackingRedirectsInRESP2,
		usersAreSharedAndBindScripts, oneAllowedScriptIsBoundToo, aZeroByteInAKeywordHidesNoKey, sortPatternsNeedEveryKey,
		scriptsCannotChangeTheCluster, scriptsAreBoundFromTheMomentTheyAreGranted, aBorrowedLinkIsInTheRightDatabase, passwordIsRequired)
}
