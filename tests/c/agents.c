// Several agents in one process, their logs, and calls from within a callback.

#include "lab.h"

#include <dirent.h>
#include <pthread.h>

struct listener {
    headend_agent *agent;
    char log[1024];
    void (*on_line)(struct listener *); // Runs inside the callback.
    struct listener *neighbour;
};

static void take_line(void *context, headend_log_level level, const char *line) {
    struct listener *listener = context;
    size_t length = strlen(listener->log);
    snprintf(listener->log + length, sizeof listener->log - length, "<%d>%s\n", level, line);
    if (listener->on_line) {
        listener->on_line(listener);
    }
}

// Starts an agent whose first turn logs the creation of two LSPs, NAME-up and NAME-down.
static void start(struct listener *listener, const char *name, uint32_t log_level) {
    char config[256];
    snprintf(config, sizeof config,
             "dataplane = 'none'\n"
             "lsp = [{ name = '%s-up', endpoint = '192.0.2.4', path = 16 },\n"
             "       { name = '%s-down', endpoint = '192.0.2.4' }]",
             name, name);
    headend_options options = {sizeof options, config, log_level, take_line, listener};
    OK(headend_create(&options, &listener->agent));
}

static int thread_count(void) {
    int count = 0;
    DIR *tasks = opendir("/proc/self/task");
    for (struct dirent *task; (task = readdir(tasks));) {
        count += task->d_name[0] != '.';
    }
    closedir(tasks);
    return count;
}

TEST(two_agents_keep_their_sessions_and_lsps_apart_on_one_thread) {
    int threads = thread_count();
    struct lab *east = lab_start(""), *west = lab_start("");
    lab_ask(east, "initiate gold endpoint=192.0.2.4 path=16002 lock=force", "\"gold\": active");
    lab_ask(west, "initiate gold endpoint=192.0.2.4 path=16002", "\"gold\": active");
    lab_ask(east, "update gold path=16003", "<- PCErr error 19/35");
    CHECK(thread_count() <= threads);
    lab_stop(east);
    lab_ask(west, "update gold path=16003", "<- PCRpt \"gold\": active, path 16003");
    lab_stop(west);
}

static void run_neighbour(struct listener *listener) {
    settle(listener->neighbour->agent);
}

TEST(each_agent_logs_to_its_own_callback_at_its_own_level) {
    struct listener west = {0}, east = {.on_line = run_neighbour, .neighbour = &west};
    start(&east, "east", 0);
    start(&west, "west", HEADEND_LOG_WARNING);
    settle(east.agent);
    CHECK(strstr(east.log, "<6>lsp-created \"east-up\"") && strstr(east.log, "east-down"));
    CHECK(strstr(west.log, "<4>lsp-created \"west-down\"") && !strstr(west.log, "west-up"));
    CHECK(!strstr(east.log, "west") && !strstr(west.log, "east"));
    OK(headend_destroy(east.agent));
    OK(headend_destroy(west.agent));
}

static void call_back_in(struct listener *listener) {
    const headend_event *event;
    FAILS(HEADEND_ERROR_BUSY, "another call", headend_process(listener->agent));
    FAILS(HEADEND_ERROR_BUSY, "another call", headend_next_event(listener->agent, &event));
    FAILS(HEADEND_ERROR_BUSY, "another call", headend_destroy(listener->agent));
}

static void *call_in_from_thread(void *listener) {
    call_back_in(listener);
    return NULL;
}

static void call_back_in_both_ways(struct listener *listener) {
    pthread_t thread;
    call_back_in(listener);
    CHECK(pthread_create(&thread, NULL, call_in_from_thread, listener) == 0);
    CHECK(pthread_join(thread, NULL) == 0);
}

TEST(an_agent_inside_a_call_turns_away_its_callback_and_other_threads) {
    struct listener listener = {.on_line = call_back_in_both_ways};
    start(&listener, "east", 0);
    settle(listener.agent);
    CHECK(strstr(listener.log, "east-up"));
    OK(headend_destroy(listener.agent));
}

TEST(an_agent_that_is_being_destroyed_turns_away_its_callback) {
    struct listener listener = {0};
    start(&listener, "east", 0);
    struct lab *lab = lab_start_with(listener.agent);
    listener.on_line = call_back_in;
    lab_stop(lab);
    CHECK(strstr(listener.log, "session-down"));
}
